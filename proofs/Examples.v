(* Three built-in cases as markets, and what is proved about them. They show that the hypotheses
   in Statements.v can be met, and that its definitions give the expected numbers.
   Buses and nodes count from 0 here, and from 1 in the paper and the case files. *)

Require Export Statements.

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
