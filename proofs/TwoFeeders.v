(* Two feeders at two LMPs, one of them with three phases and a binding voltage limit. *)

Require Export Illustrative LinearBids.
Import ListNotations.

(** * The hypotheses *)

Ltac polyhedral_by_shape := repeat first
  [ simple apply polyhedral_and | simple apply polyhedral_le | simple apply polyhedral_eq ];
  by_shape.

Ltac linear_by_shape := split; [|split]; expand; [by_shape | polyhedral_by_shape |];
  repeat apply conj; by_shape.

Lemma illustrative_feeder_is_linear : linear_feeder illustrative_feeder.
Proof. linear_by_shape. Qed.

Lemma three_phase_feeder_is_linear : linear_feeder three_phase_feeder.
Proof. linear_by_shape. Qed.

Lemma two_feeders_are_linear : linear_market two_feeders.
Proof.
  split; [|split].
  - unfold linear_grid. simpl. linear_by_shape.
  - exists 0. intros g. arithmetic.
  - intros [|j] _.
    + split; [exact illustrative_feeder_is_linear|]. exists 0, 1. intros p x. arithmetic.
    + split; [exact three_phase_feeder_is_linear|]. exists 0, 6. intros p x. arithmetic.
Qed.

(* The decisions that export [each] on each phase, with [far] from the far unit. *)
Definition decisions (each far : R) : Vector := fun i =>
  nth i [each - far; each + 0.05; each + 0.05; each; each; each; far; - 0.05; - 0.05; far] 0.

Lemma three_phase_bid_is_exact : exact_bid three_phase_feeder three_phase_bid.
Proof.
  apply exact_bid_intro; [intros p x; arithmetic|].
  intros p. destruct (Rle_dec p 3) as [cheap|dear]; intros in_range.
  - exists (decisions (p / 3) (p / 3)). revert in_range. arithmetic.
  - exists (decisions (p / 3) 1). revert in_range. arithmetic.
Qed.

Lemma two_feeders_are_connected : connected two_feeders.
Proof. intros [|j] _; simpl; lia. Qed.

Lemma two_bids_are_exact : exact_bids two_feeders two_bids.
Proof. intros [|j] _; [exact illustrative_bid_is_exact | exact three_phase_bid_is_exact]. Qed.

Theorem two_feeders_meet_hypotheses_proof : two_feeders_meet_hypotheses.
Proof.
  refine (conj (conj two_feeders_are_connected (conj two_bids_are_exact _)) two_feeders_are_linear).
  intros j below. now apply linear_feeders_are_convex_proof, two_feeders_are_linear.
Qed.

(** * The dispatch *)

Definition both {T} (first second : T) (j : nat) := if j =? 0 then first else second.

Definition two_optimum := (vector 2 5 0, both 0.2 3, both (vector 0.1 0.1 0.1) (decisions 1 1)).

Lemma two_optimum_solves : solves (ideal two_feeders) two_optimum.
Proof. split; [|intros [[g p] x]]; arithmetic. Qed.

Theorem two_feeders_dispatch_proof : two_feeders_dispatch.
Proof.
  intros g p x described. rewrite (theorem_1_proof _ _ two_bids_are_exact).
  enough (solves (ideal two_feeders) (g, p, x) <-> described) by tauto.
  rewrite (solves_iff _ two_optimum_solves). subst described. expand.
  split; intros facts; decompose [and] facts; clear facts; repeat split; lra.
Qed.

(** * The prices *)

(* The optimum, moved by [step] times a direction. Numbers left out of a direction are 0. *)
Definition moved (grid exports small large : list R) (step : R) :=
  let '(g, p, x) := two_optimum in
  let move (from : Vector) direction i := from i + step * nth i direction 0 in
  (move g grid, move p exports, both (move (x 0%nat) small) (move (x 1%nat) large)).

Ltac within_limits := split; [|apply every_each]; evaluate; repeat apply conj; lra.

(* Where the limits allow a move both ways, the Lagrangian must be level. That fixes one price. *)
Ltac level bound along :=
  generalize (bound (along 0.01) ltac:(within_limits))
    (bound (along (- 0.01)) ltac:(within_limits));
  evaluate; lra.

Lemma two_feeders_ideal_prices lmp dlmp :
  are_prices (ideal two_feeders) (lmp, dlmp) <->
  map lmp (seq 0 2) = [20; 25] /\
  map (dlmp 0%nat) (seq 0 2) = [25; 15] /\
  map (dlmp 1%nat) (seq 0 7) = [20; 27; 15; 18; 12; 18.75; 21.75].
Proof.
  rewrite (prices_iff (ideal_balances _) _ two_optimum_solves). split.
  - intros bound.
    (* A unit between its limits sets its own node's price. *)
    assert (lmp 0%nat = 20) by level bound (moved [1] [] [] []).
    assert (dlmp 0%nat 0%nat = 25) by level bound (moved [] [] [1] []).
    assert (dlmp 0%nat 1%nat = 15) by level bound (moved [] [] [0; 1] []).
    assert (dlmp 1%nat 2%nat = 15) by level bound (moved [] [] [] [0; 1]).
    assert (dlmp 1%nat 3%nat = 18) by level bound (moved [] [] [] [0; 0; 1]).
    assert (dlmp 1%nat 4%nat = 12) by level bound (moved [] [] [] [0; 0; 0; 0; 0; 0; 0; 0; 0; 1]).
    (* Each feeder's export is free, and so are the three phases' together. *)
    assert (lmp 1%nat = 25) by level bound (moved [] [1] [] []).
    assert (dlmp 1%nat 0%nat = 20) by level bound (moved [] [0; 1] [] []).
    assert (dlmp 1%nat 1%nat = 27) by level bound (moved [] [] [] [0; 0; 0; 1; 1; 1]).
    (* Flows may move along the voltage limit. *)
    assert (dlmp 1%nat 5%nat = 18.75) by level bound (moved [] [] [] [0; 0; 0; 0; 0; 0; 1; 4]).
    assert (dlmp 1%nat 6%nat = 21.75) by level bound (moved [] [] [] [0; 0; 0; 0; 0; 0; 1; 0; 4]).
    simpl. repeat split; congruence.
  - intros ([= bus_0 bus_1] & [= small_0 small_1] & [= total a b c far_a far_b far_c]) [[g p] x].
    expand. rewrite bus_0, bus_1, small_0, small_1, total, a, b, c, far_a, far_b, far_c. lra.
Qed.

Theorem two_feeders_prices_proof : two_feeders_prices.
Proof.
  intros lmp dlmp described.
  rewrite (theorem_2_proof _ _ two_feeders_are_connected two_bids_are_exact).
  split; apply two_feeders_ideal_prices.
Qed.
