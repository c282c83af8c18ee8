(* The paper's small example. *)

Require Export SmallMarkets.

Lemma illustrative_bid_is_exact : exact_bid illustrative_feeder illustrative_bid.
Proof.
  apply exact_bid_intro; [intros p x; arithmetic|].
  intros p. destruct (Rle_dec p 0.1) as [cheap|dear]; intros in_range.
  - exists (vector 0 p p). revert in_range. arithmetic.
  - exists (vector (p - 0.1) 0.1 0.1). revert in_range. arithmetic.
Qed.

Theorem illustrative_meets_hypotheses_proof : illustrative_meets_hypotheses.
Proof.
  split; [|split]; intros j _; [simpl; lia | exact illustrative_bid_is_exact |].
  intros t x y. expand. intros ? (? & ? & ?) (? & ? & ?). repeat split; nra.
Qed.

Definition optimum := (vector 5 5 0, fun _ : nat => 0.2, fun _ : nat => vector 0.1 0.1 0.1).

Lemma optimum_solves : solves (ideal illustrative) optimum.
Proof. split; [|intros [[g p] x]]; arithmetic. Qed.

Theorem illustrative_dispatch_proof : illustrative_dispatch.
Proof.
  apply dispatches_from_ideal; [exact illustrative_meets_hypotheses_proof|].
  intros g p x. rewrite (solves_iff _ optimum_solves). arithmetic.
Qed.

Theorem illustrative_prices_proof : illustrative_prices.
Proof.
  apply prices_from_ideal; [exact illustrative_meets_hypotheses_proof|].
  intros lmp dlmp. rewrite (prices_iff (ideal_balances _) _ optimum_solves). split.
  - intros bound.
    (* The grid's flow, the export and both DDGs are free to move either way. *)
    pose (at_point flow (export : R) first second :=
      (vector 5 flow 0, fun _ : nat => export, fun _ : nat => vector first second 0.1)).
    try_point bound (at_point 4 0.2 0.1 0.1). try_point bound (at_point 6 0.2 0.1 0.1).
    try_point bound (at_point 5 0.1 0.1 0.1). try_point bound (at_point 5 0.3 0.1 0.1).
    try_point bound (at_point 5 0.2 0 0.1). try_point bound (at_point 5 0.2 0.2 0.1).
    try_point bound (at_point 5 0.2 0.1 0). try_point bound (at_point 5 0.2 0.1 0.2).
    arithmetic.
  - intros (bus_0 & bus_1 & node_0 & node_1) [[g p] x].
    expand. rewrite bus_0, bus_1, node_0, node_1. lra.
Qed.

Theorem printed_sign_gives_other_prices_proof : printed_sign_gives_other_prices.
Proof.
  pose (printed := pricing_as_printed illustrative_feeder 25).
  assert (idle : solves printed (vector 0 0 0, 0)) by (split; [|intros [x p]]; arithmetic).
  intros dlmp. fold printed.
  rewrite (prices_iff (P := printed) (pricing_balances _ 25) dlmp idle). split.
  - intros bound.
    try_point bound (vector 0 0 0, 1). try_point bound (vector 0 0 0, -1).
    try_point bound (vector 0 0 0.1, 0). try_point bound (vector 0 0 (-0.1), 0).
    arithmetic.
  - intros [node_0 node_1] [x p]. expand. rewrite node_0, node_1. lra.
Qed.

Theorem fitted_bid_can_lose_its_whole_gap_proof : fitted_bid_can_lose_its_whole_gap.
Proof.
  assert (cleared :
    solves (iso illustrative (fun _ => flat_bid 0.6 20)) (vector 4.6 4.6 0, fun _ => 0.6))
    by (split; [|intros [g p]]; arithmetic).
  split; [|split].
  - split; [reflexivity | intros p q; arithmetic].
  - apply (prices_iff (iso_balances _ _) _ cleared). intros [g p]. arithmetic.
  - exists (vector 4.6 4.6 0), (fun _ => 0.6), (fun _ => vector 0.5 0.1 0.1), optimum.
    split; [split; [exact cleared|] | split; [exact optimum_solves | arithmetic]].
    intros j _. split; [|intros x]; arithmetic.
Qed.
