(* The market, the paper's problems (1) to (4), and what is proved about them.
   Read this file to judge whether the right things are proved. Coq checks the rest. *)

Require Export List Reals.
Open Scope R_scope.

(** * Optimisation *)

Notation Vector := (nat -> R).

(* term 0 + ... + term (count - 1) *)
Fixpoint sum (count : nat) (term : nat -> R) : R :=
  match count with O => 0 | S last => sum last term + term last end.

Definition every (count : nat) (holds : nat -> Prop) := forall i, (i < count)%nat -> holds i.

Definition minimises {Point} (objective : Point -> R) (allowed : Point -> Prop) (best : Point) :=
  allowed best /\ forall other, allowed other -> objective best <= objective other.

(* Power balances stand apart from all other limits, because their multipliers are the prices.
   [priced_surplus] adds up each balance's multiplier times its supply minus demand. *)
Record Problem {Point Prices : Type} := {
  cost : Point -> R;
  limits : Point -> Prop;
  balanced : Point -> Prop;
  priced_surplus : Prices -> Point -> R }.

Section Solutions.
  Context {Point Prices} (P : @Problem Point Prices).

  Definition feasible z := limits P z /\ balanced P z.
  Definition solves z := minimises (cost P) feasible z.
  Definition lagrangian prices z := cost P z - priced_surplus P prices z.

  (* With the balances dropped and priced instead, an optimum is still optimal.
     In a linear program, such prices are the balances' optimal duals. *)
  Definition are_prices prices :=
    exists z, solves z /\ minimises (lagrangian prices) (limits P) z.
End Solutions.

(** * The market *)

(* A feeder's decisions x are its aggregators' outputs, its flows and its voltages. Its export is p.
   A "node" is one balance, of active or of reactive power. Node 0 is the balance that the export
   leaves. On a balanced feeder, that is the substation's active balance. On a three-phase feeder,
   each phase has its own export and balances, and node 0 adds up the three exports. *)
Record Feeder := {
  bus : nat;
  nodes : nat;
  aggregator_cost : Vector -> R;
  feeder_limits : Vector -> Prop;         (* S^agg, and S^Dis without its balances *)
  node_injection : Vector -> nat -> R }.  (* aggregators + inflows - firm load *)

(* The grid's decisions g are its generators' outputs, its flows and its angles. *)
Record Market := {
  buses : nat;
  generator_cost : Vector -> R;
  grid_limits : Vector -> Prop;           (* S^gen, and S^Tra without its balances *)
  bus_injection : Vector -> nat -> R;     (* generators + inflows - firm load *)
  feeders : nat;
  feeder : nat -> Feeder }.

Record Bid := { range : R -> Prop; bid_cost : R -> R }.  (* S^dso and c^dso *)

Definition node_surplus F x (p : R) n := node_injection F x n - (if n =? 0 then p else 0).
Definition nodes_balance F x p := every (nodes F) (fun n => node_surplus F x p n = 0).
Definition priced_nodes F (dlmp : Vector) x p :=
  sum (nodes F) (fun n => dlmp n * node_surplus F x p n).

Definition bus_surplus M g (p : Vector) b :=
  bus_injection M g b + sum (feeders M) (fun j => if b =? bus (feeder M j) then p j else 0).
Definition buses_balance M g p := every (buses M) (fun b => bus_surplus M g p b = 0).
Definition priced_buses M (lmp : Vector) g p :=
  sum (buses M) (fun b => lmp b * bus_surplus M g p b).

(** * The four problems *)

(* (1) The ideal market. Feeder j has the export [p j], the decisions [x j] and prices [dlmp j]. *)
Definition ideal M := {|
  cost '(g, p, x) :=
    generator_cost M g + sum (feeders M) (fun j => aggregator_cost (feeder M j) (x j));
  limits '(g, p, x) :=
    grid_limits M g /\ every (feeders M) (fun j => feeder_limits (feeder M j) (x j));
  balanced '(g, p, x) :=
    buses_balance M g p /\ every (feeders M) (fun j => nodes_balance (feeder M j) (x j) (p j));
  priced_surplus '(lmp, dlmp) '(g, p, x) :=
    priced_buses M lmp g p
    + sum (feeders M) (fun j => priced_nodes (feeder M j) (dlmp j) (x j) (p j)) |}.

(* (2) The ISO's problem. Of a feeder it knows only the bus and the bid. *)
Definition iso M (bids : nat -> Bid) := {|
  cost '(g, p) := generator_cost M g + sum (feeders M) (fun j => bid_cost (bids j) (p j));
  limits '(g, p) := grid_limits M g /\ every (feeders M) (fun j => range (bids j) (p j));
  balanced '(g, p) := buses_balance M g p;
  priced_surplus lmp '(g, p) := priced_buses M lmp g p |}.

(* (3) A DSO's dispatch, at a given export. *)
Definition dso_dispatch F (p : R) := {|
  cost x := aggregator_cost F x;
  limits x := feeder_limits F x;
  balanced x := nodes_balance F x p;
  priced_surplus dlmp x := priced_nodes F dlmp x p |}.

(* (4) A DSO's pricing, with the export free. The paper prints a plus for the minus in the cost. *)
Definition dso_pricing F (lmp : R) := {|
  cost '(x, p) := aggregator_cost F x - lmp * p;
  limits '(x, p) := feeder_limits F x;
  balanced '(x, p) := nodes_balance F x p;
  priced_surplus dlmp '(x, p) := priced_nodes F dlmp x p |}.

(* The scheme: the ISO solves (2), and each DSO solves (3) at its award and (4) at its LMP. *)
Definition coordinated_dispatch M bids '(g, p, x) :=
  solves (iso M bids) (g, p) /\
  every (feeders M) (fun j => solves (dso_dispatch (feeder M j) (p j)) (x j)).

Definition coordinated_prices M bids '(lmp, dlmp) :=
  are_prices (iso M bids) lmp /\
  every (feeders M) (fun j =>
    are_prices (dso_pricing (feeder M j) (lmp (bus (feeder M j)))) (dlmp j)).

(** * Hypotheses *)

(* The bid is the value of (3), on all the exports at which (3) is feasible.
   So the minimum in (3) must be attained, which [exact_bid_exists] proves for linear feeders. *)
Definition exact_bid F B :=
  (forall p x, feasible (dso_dispatch F p) x -> range B p) /\
  (forall p, range B p ->
     exists x, solves (dso_dispatch F p) x /\ aggregator_cost F x = bid_cost B p).

Definition exact_bids M bids := every (feeders M) (fun j => exact_bid (feeder M j) (bids j)).

Definition connected M := every (feeders M) (fun j => (bus (feeder M j) < buses M)%nat).

Definition mix (t a b : R) := t * a + (1 - t) * b.

(* Convex limits, a convex cost, and balances that are linear but for the load. *)
Definition convex_feeder F :=
  forall t x y, 0 <= t <= 1 -> feeder_limits F x -> feeder_limits F y ->
  let between := fun i => mix t (x i) (y i) in
  feeder_limits F between /\
  aggregator_cost F between <= mix t (aggregator_cost F x) (aggregator_cost F y) /\
  every (nodes F) (fun n =>
    node_injection F between n = mix t (node_injection F x n) (node_injection F y n)).

(* The fitted bid keeps the whole range, and its largest error less its least is at most [gap]. *)
Definition fits (exact fitted : Bid) (gap : R) :=
  let error p := bid_cost fitted p - bid_cost exact p in
  (forall p, range fitted p <-> range exact p) /\
  (forall p q, range exact p -> range exact q -> error p - error q <= gap).

(* At this LMP, no export that the feeder can deliver earns over [lost] more than the export p with
   the decisions x. The least such [lost] is the feeder's lost opportunity. *)
Definition loses_at_most F (lmp : R) x p (lost : R) :=
  let profit y q := lmp * q - aggregator_cost F y in
  forall y q, feasible (dso_dispatch F q) y -> profit y q - profit x p <= lost.

(** * Linear markets *)

Definition affine (f : Vector -> R) :=
  exists count constant coefficient,
  forall x, f x = constant + sum count (fun i => coefficient i * x i).

(* Finitely many linear inequalities. An equation is two of them. *)
Definition polyhedral (allowed : Vector -> Prop) :=
  exists rows, (forall row, In row rows -> affine row) /\
  forall x, allowed x <-> forall row, In row rows -> row x <= 0.

(* As in (9), each block of an offer is a decision, so a stepped offer's cost is linear. *)
Definition linear_feeder F :=
  affine (aggregator_cost F) /\ polyhedral (feeder_limits F) /\
  every (nodes F) (fun n => affine (fun x => node_injection F x n)).

(* True of a lossless feeder whose blocks are finite. Flows and voltages need no limits. *)
Definition bounded_feeder F :=
  exists least_cost largest_export, forall p x, feasible (dso_dispatch F p) x ->
  least_cost <= aggregator_cost F x /\ - largest_export <= p <= largest_export.

Definition linear_grid M :=
  affine (generator_cost M) /\ polyhedral (grid_limits M) /\
  every (buses M) (fun b => affine (fun g => bus_injection M g b)).

Definition bounded_grid M :=
  exists least_cost, forall g, grid_limits M g -> least_cost <= generator_cost M g.

Definition linear_market M :=
  linear_grid M /\ bounded_grid M /\
  every (feeders M) (fun j => linear_feeder (feeder M j) /\ bounded_feeder (feeder M j)).

(* The range is a closed interval, on which the cost is the highest of finitely many lines.
   A feeder that can deliver nothing has [high < low]. *)
Definition piecewise_linear B :=
  exists low high (lines : list (R * R)),
  (forall p, range B p <-> low <= p <= high) /\
  forall p, range B p ->
    (forall slope offset, In (slope, offset) lines -> slope * p + offset <= bid_cost B p) /\
    (exists slope offset, In (slope, offset) lines /\ slope * p + offset = bid_cost B p).

(** * What is proved of any market *)

Definition lemma_1 : Prop :=
  forall F B, convex_feeder F -> exact_bid F B ->
  forall t p q, 0 <= t <= 1 -> range B p -> range B q ->
  range B (mix t p q) /\ bid_cost B (mix t p q) <= mix t (bid_cost B p) (bid_cost B q).

Definition theorem_1 : Prop :=
  forall M bids, exact_bids M bids ->
  forall dispatch, coordinated_dispatch M bids dispatch <-> solves (ideal M) dispatch.

Definition feasible_together : Prop :=
  forall M bids, exact_bids M bids ->
  forall g p, feasible (iso M bids) (g, p) <-> exists x, feasible (ideal M) (g, p, x).

Definition same_least_cost : Prop :=
  forall M bids, exact_bids M bids ->
  forall awards dispatch, solves (iso M bids) awards -> solves (ideal M) dispatch ->
  cost (iso M bids) awards = cost (ideal M) dispatch.

Definition theorem_2 : Prop :=
  forall M bids, connected M -> exact_bids M bids ->
  forall prices, coordinated_prices M bids prices <-> are_prices (ideal M) prices.

(* [quantity] is any figure read from a dispatch, such as one aggregator's output. *)
Definition unique_quantities_are_identical : Prop :=
  forall M bids quantity (only : R), exact_bids M bids ->
  (forall dispatch, solves (ideal M) dispatch -> quantity dispatch = only) ->
  (forall dispatch, coordinated_dispatch M bids dispatch -> quantity dispatch = only).

(* [payment] is any figure read from a dispatch and prices: a price, or a price times an output. *)
Definition unique_payments_are_identical : Prop :=
  forall M bids payment (only : R), connected M -> exact_bids M bids ->
  (forall dispatch prices, solves (ideal M) dispatch -> are_prices (ideal M) prices ->
     payment dispatch prices = only) ->
  (forall dispatch prices, coordinated_dispatch M bids dispatch ->
     coordinated_prices M bids prices -> payment dispatch prices = only).

(* For any bids, exact or not. *)
Definition lmp_is_subgradient : Prop :=
  forall M bids g p lmp, connected M ->
  solves (iso M bids) (g, p) -> are_prices (iso M bids) lmp ->
  every (feeders M) (fun j => forall q, range (bids j) q ->
    bid_cost (bids j) q >= bid_cost (bids j) (p j) + lmp (bus (feeder M j)) * (q - p j)).

(* Both dispatches are valued at the true offers, which is the cost in (1). *)
Definition extra_cost_within_gaps : Prop :=
  forall M exact fitted gap, exact_bids M exact ->
  every (feeders M) (fun j => fits (exact j) (fitted j) (gap j)) ->
  forall dispatch best, coordinated_dispatch M fitted dispatch -> solves (ideal M) best ->
  0 <= cost (ideal M) dispatch - cost (ideal M) best <= sum (feeders M) gap.

(* Whatever the other feeders bid. *)
Definition lost_opportunity_within_gap : Prop :=
  forall M bids g p lmp j exact gap, connected M -> (j < feeders M)%nat ->
  fits exact (bids j) gap -> solves (iso M bids) (g, p) -> are_prices (iso M bids) lmp ->
  let profit q := lmp (bus (feeder M j)) * q - bid_cost exact q in
  forall q, range exact q -> profit q - profit (p j) <= gap.

(* For any bids whose awards the feeders can deliver: with any costs, and on any range.
   [other] is any dispatch that (1) allows, and so may be its optimum. *)
Definition extra_cost_within_lost_opportunities : Prop :=
  forall M bids g p x lmp lost, connected M ->
  coordinated_dispatch M bids (g, p, x) -> are_prices (iso M bids) lmp ->
  every (feeders M) (fun j =>
    loses_at_most (feeder M j) (lmp (bus (feeder M j))) (x j) (p j) (lost j)) ->
  forall other, feasible (ideal M) other ->
  cost (ideal M) (g, p, x) - cost (ideal M) other <= sum (feeders M) lost.

(** * What is proved of linear markets *)

Definition linear_feeders_are_convex : Prop :=
  forall F, linear_feeder F -> convex_feeder F.

Definition exact_bid_exists : Prop :=
  forall F, linear_feeder F -> bounded_feeder F -> exists B, exact_bid F B.

Definition exact_bid_is_piecewise_linear : Prop :=
  forall F B, linear_feeder F -> bounded_feeder F -> exact_bid F B -> piecewise_linear B.

(* Whichever LMPs the ISO picks, (4) has D-LMPs, and together they are prices of (1).
   Only the feeders must be linear, so generators' costs may be quadratic. *)
Definition every_lmp_extends_to_ideal_prices : Prop :=
  forall M bids lmp, connected M -> every (feeders M) (fun j => linear_feeder (feeder M j)) ->
  exact_bids M bids -> are_prices (iso M bids) lmp ->
  exists dlmp, coordinated_prices M bids (lmp, dlmp) /\ are_prices (ideal M) (lmp, dlmp).

(* No bid, optimum or price is assumed: if the load can be served, the whole scheme goes through. *)
Definition feasible_linear_markets_clear : Prop :=
  forall M, connected M -> linear_market M -> (exists point, feasible (ideal M) point) ->
  exists bids dispatch prices, exact_bids M bids /\
    coordinated_dispatch M bids dispatch /\ solves (ideal M) dispatch /\
    coordinated_prices M bids prices /\ are_prices (ideal M) prices.
