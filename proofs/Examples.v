(* Small markets, and what is proved about them. They show that the hypotheses
   in Statements.v can be met, and that its definitions give the expected numbers.
   Buses and nodes count from 0 here, and from 1 in the paper. *)

Require Export Statements.
Import ListNotations.

Definition meets_every_hypothesis M bids :=
  connected M /\ exact_bids M bids /\ every (feeders M) (fun j => convex_feeder (feeder M j)).

Definition flat_bid (mw price : R) := {| range p := 0 <= p <= mw; bid_cost p := price * p |}.

(** * illustrative: the paper's small example, with the offers of (5a) *)

Definition ddg1 (x : Vector) := x 0%nat.
Definition ddg2 (x : Vector) := x 1%nat.
Definition feeder_flow (x : Vector) := x 2%nat.
Definition generator (g : Vector) := g 0%nat.
Definition grid_flow (g : Vector) := g 1%nat.

Definition illustrative_feeder := {|
  bus := 1;
  nodes := 2;
  aggregator_cost x := 25 * ddg1 x + 15 * ddg2 x;
  feeder_limits x := 0 <= ddg1 x <= 0.5 /\ 0 <= ddg2 x <= 0.5 /\ -0.1 <= feeder_flow x <= 0.1;
  node_injection x n := if n =? 0 then ddg1 x + feeder_flow x else ddg2 x - feeder_flow x |}.

Definition illustrative := {|
  buses := 2;
  generator_cost g := 20 * generator g;
  grid_limits g := 0 <= generator g <= 5 /\ -6 <= grid_flow g <= 6;
  bus_injection g b := if b =? 0 then generator g - grid_flow g else grid_flow g - 5.2;
  feeders := 1;
  feeder _ := illustrative_feeder |}.

Definition illustrative_bid := {|
  range p := 0 <= p <= 0.6;
  bid_cost p := if Rle_dec p 0.1 then 15 * p else 1.5 + 25 * (p - 0.1) |}.

(* In both markets, the dispatches, or the prices, are exactly those described. *)
Definition dispatches_are M bid (described : Vector -> R -> Vector -> Prop) :=
  forall g p x,
  (coordinated_dispatch M (fun _ => bid) (g, p, x) <-> described g (p 0%nat) (x 0%nat)) /\
  (solves (ideal M) (g, p, x) <-> described g (p 0%nat) (x 0%nat)).

Definition prices_are M bid (described : Vector -> Vector -> Prop) :=
  forall lmp dlmp,
  (coordinated_prices M (fun _ => bid) (lmp, dlmp) <-> described lmp (dlmp 0%nat)) /\
  (are_prices (ideal M) (lmp, dlmp) <-> described lmp (dlmp 0%nat)).

Definition illustrative_meets_hypotheses : Prop :=
  meets_every_hypothesis illustrative (fun _ => illustrative_bid).

Definition illustrative_dispatch : Prop :=
  dispatches_are illustrative illustrative_bid (fun g award x =>
    generator g = 5 /\ grid_flow g = 5 /\ award = 0.2 /\
    ddg1 x = 0.1 /\ ddg2 x = 0.1 /\ feeder_flow x = 0.1).

Definition illustrative_prices : Prop :=
  prices_are illustrative illustrative_bid (fun lmp dlmp =>
    lmp 0%nat = 25 /\ lmp 1%nat = 25 /\ dlmp 0%nat = 25 /\ dlmp 1%nat = 15).

(* With the plus, both nodes get one price, so no sign convention for duals gives 25 and 15. *)
Definition pricing_as_printed F (lmp : R) := {|
  cost '(x, p) := aggregator_cost F x + lmp * p;
  limits := limits (dso_pricing F lmp);
  balanced := balanced (dso_pricing F lmp);
  priced_surplus := priced_surplus (dso_pricing F lmp) |}.

Definition printed_sign_gives_other_prices : Prop :=
  forall dlmp, are_prices (pricing_as_printed illustrative_feeder 25) dlmp <->
    dlmp 0%nat = -25 /\ dlmp 1%nat = -25.

(* A one-segment bid at 20 $/MWh has a gap of 2.5 $/h. The ISO may then take all 0.6 MW, at an
   extra cost of 2 $/h, and the feeder's lost opportunity is the whole gap. *)
Definition fitted_bid_can_lose_its_whole_gap : Prop :=
  let fitted := flat_bid 0.6 20 in
  let profit q := 20 * q - bid_cost illustrative_bid q in
  fits illustrative_bid fitted 2.5 /\
  are_prices (iso illustrative (fun _ => fitted)) (fun _ => 20) /\
  exists g p x best,
    coordinated_dispatch illustrative (fun _ => fitted) (g, p, x) /\
    solves (ideal illustrative) best /\
    cost (ideal illustrative) (g, p, x) - cost (ideal illustrative) best = 2 /\
    profit 0.1 - profit (p 0%nat) = 2.5.

(** * Ties: a load of 1 MW, a generator, and an aggregator on a feeder of one node *)

Definition aggregator (x : Vector) := x 0%nat.

Definition one_bus (mw generator_price aggregator_price : R) := {|
  buses := 1;
  generator_cost g := generator_price * generator g;
  grid_limits g := 0 <= generator g <= mw;
  bus_injection g _ := generator g - 1;
  feeders := 1;
  feeder _ := {|
    bus := 0;
    nodes := 1;
    aggregator_cost x := aggregator_price * aggregator x;
    feeder_limits x := 0 <= aggregator x <= mw;
    node_injection x _ := aggregator x |} |}.

Definition tied_offers := one_bus 2 20 20.
Definition price_interval := one_bus 1 30 10.

Definition ties_meet_hypotheses : Prop :=
  meets_every_hypothesis tied_offers (fun _ => flat_bid 2 20) /\
  meets_every_hypothesis price_interval (fun _ => flat_bid 1 10).

Definition tied_offers_allow_any_split : Prop :=
  dispatches_are tied_offers (flat_bid 2 20) (fun g award x =>
    0 <= award <= 1 /\ aggregator x = award /\ generator g = 1 - award).

Definition price_interval_allows_10_to_30 : Prop :=
  prices_are price_interval (flat_bid 1 10) (fun lmp dlmp =>
    10 <= lmp 0%nat <= 30 /\ dlmp 0%nat = lmp 0%nat).

(* A bid for half of the 1 MW, at its true price, has no error on its range. Yet the market costs
   10 $/h extra, and at the LMP of 30 that is just what the feeder loses. *)
Definition cut_range_can_cost_the_whole_lost_opportunity : Prop :=
  let bids _ := flat_bid 0.5 10 in
  are_prices (iso price_interval bids) (fun _ => 30) /\
  exists g p x best,
    coordinated_dispatch price_interval bids (g, p, x) /\ solves (ideal price_interval) best /\
    cost (ideal price_interval) (g, p, x) - cost (ideal price_interval) best = 10 /\
    loses_at_most (feeder price_interval 0) 30 (x 0%nat) (p 0%nat) 10.

(** * Two feeders, three phases and a voltage limit: the market of two-feeders.json *)

(* The substation has a unit on each phase. One line leads to a far node, which has a cheap unit on
   phase A, and 0.05 MW of load on B and on C. Flows run towards the substation. *)
Inductive Phase := A | B | C.

Definition position phase := match phase with A => 0 | B => 1 | C => 2 end%nat.
Definition near_unit (x : Vector) phase := x (position phase).
Definition phase_export (x : Vector) phase := x (3 + position phase)%nat.
Definition phase_flow (x : Vector) phase := x (6 + position phase)%nat.
Definition far_unit (x : Vector) := x 9%nat.

(* The far node's squared voltage, by Gan and Low: 6 kV, and 0.6 ohm with 0.3 between phases. *)
Definition far_voltage x phase :=
  let total := phase_flow x A + phase_flow x B + phase_flow x C in
  1 + 0.1 * phase_flow x phase - 0.025 * (total - phase_flow x phase).

Definition on_each_phase (holds : Phase -> Prop) := holds A /\ holds B /\ holds C.

Definition three_phase_feeder := {|
  bus := 0;
  nodes := 7;
  aggregator_cost x :=
    33 * near_unit x A + 15 * near_unit x B + 18 * near_unit x C + 12 * far_unit x;
  feeder_limits x :=
    on_each_phase (fun phase => 0 <= near_unit x phase <= 2) /\ 0 <= far_unit x <= 2 /\
    on_each_phase (fun phase => 0.95 * 0.95 <= far_voltage x phase <= 1.05 * 1.05) /\
    phase_export x A = phase_export x B /\ phase_export x B = phase_export x C;
  node_injection x n :=
    let at_substation phase := near_unit x phase + phase_flow x phase - phase_export x phase in
    match n with
    | 0%nat => phase_export x A + phase_export x B + phase_export x C
    | 1%nat => at_substation A
    | 2%nat => at_substation B
    | 3%nat => at_substation C
    | 4%nat => far_unit x - phase_flow x A
    | 5%nat => - 0.05 - phase_flow x B
    | _ => - 0.05 - phase_flow x C
    end |}.

(* The kink is where phase A reaches 1.05 p.u., and its dear unit takes over. *)
Definition three_phase_bid := {|
  range p := 0 <= p <= 5.85;
  bid_cost p := if Rle_dec p 3 then 1.65 + 15 * p else 46.65 + 22 * (p - 3) |}.

(* The paper's small example with a larger generator, a smaller line, and the feeder above. *)
Definition two_feeders := {|
  buses := 2;
  generator_cost g := 20 * generator g;
  grid_limits g := 0 <= generator g <= 10 /\ -5 <= grid_flow g <= 5;
  bus_injection := bus_injection illustrative;
  feeders := 2;
  feeder j := if j =? 0 then illustrative_feeder else three_phase_feeder |}.

Definition two_bids j := if j =? 0 then illustrative_bid else three_phase_bid.

Definition two_feeders_meet_hypotheses : Prop :=
  meets_every_hypothesis two_feeders two_bids /\ linear_market two_feeders.

Definition two_feeders_dispatch : Prop :=
  forall g p x,
  let described :=
    generator g = 2 /\ grid_flow g = 5 /\ p 0%nat = 0.2 /\ p 1%nat = 3 /\
    (let x := x 0%nat in ddg1 x = 0.1 /\ ddg2 x = 0.1 /\ feeder_flow x = 0.1) /\
    (let x := x 1%nat in
     near_unit x A = 0 /\ near_unit x B = 1.05 /\ near_unit x C = 1.05 /\ far_unit x = 1 /\
     on_each_phase (fun phase => phase_export x phase = 1) /\
     phase_flow x B = - 0.05 /\ phase_flow x C = - 0.05 /\ far_voltage x A = 1.05 * 1.05) in
  (coordinated_dispatch two_feeders two_bids (g, p, x) <-> described) /\
  (solves (ideal two_feeders) (g, p, x) <-> described).

(* The substation's three prices average to the LMP, so phase A's is 60 - 15 - 18 = 27. The voltage
   limit parts it from the far unit's 12. A MW of far load on B or C takes a quarter of a MW from
   that unit, which adds (27 - 12) / 4 to their prices. *)
Definition two_feeders_prices : Prop :=
  forall lmp dlmp,
  let described :=
    map lmp (seq 0 2) = [20; 25] /\
    map (dlmp 0%nat) (seq 0 2) = [25; 15] /\
    map (dlmp 1%nat) (seq 0 7) = [20; 27; 15; 18; 12; 18.75; 21.75] in
  (coordinated_prices two_feeders two_bids (lmp, dlmp) <-> described) /\
  (are_prices (ideal two_feeders) (lmp, dlmp) <-> described).

(** * A circular limit: convexity is not enough for prices *)

(* A reactive load of 1 Mvar, at node 1, takes the whole of an inverter's 1 MVA. *)
Definition reactive_output (x : Vector) := x 1%nat.

Definition inverter_feeder := {|
  bus := 0;
  nodes := 2;
  aggregator_cost x := 10 * aggregator x;
  feeder_limits x := aggregator x ^ 2 + reactive_output x ^ 2 <= 1;
  node_injection x n := if n =? 0 then aggregator x else reactive_output x - 1 |}.

Definition circular_limit := {|
  buses := 1;
  generator_cost g := 20 * generator g;
  grid_limits g := 0 <= generator g <= 2;
  bus_injection g _ := generator g - 1;
  feeders := 1;
  feeder _ := inverter_feeder |}.

Definition circular_limit_has_an_lmp_but_no_ideal_prices : Prop :=
  let bids _ := flat_bid 0 10 in
  meets_every_hypothesis circular_limit bids /\
  are_prices (iso circular_limit bids) (fun _ => 20) /\
  forall prices, ~ are_prices (ideal circular_limit) prices.
