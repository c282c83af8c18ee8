(* Two markets whose optimum is not unique. *)

Require Export SmallMarkets.

Lemma one_bus_meets_hypotheses mw generator_price aggregator_price :
  meets_every_hypothesis (one_bus mw generator_price aggregator_price)
    (fun _ => flat_bid mw aggregator_price).
Proof.
  split; [|split]; intros j _.
  - simpl. lia.
  - apply exact_bid_intro.
    + intros p x. expand. intros [? ?]. replace p with (x 0%nat); lra.
    + intros p in_range. exists (fun _ => p). revert in_range. arithmetic.
  - intros t x y. expand. intros. repeat split; nra.
Qed.

Theorem ties_meet_hypotheses_proof : ties_meet_hypotheses.
Proof. split; apply one_bus_meets_hypotheses. Qed.

Definition outputs (generated exported aggregated : R) :=
  (fun _ : nat => generated, fun _ : nat => exported, fun _ _ : nat => aggregated).

Theorem tied_offers_allow_any_split_proof : tied_offers_allow_any_split.
Proof.
  assert (optimal : solves (ideal tied_offers) (outputs 0 1 1))
    by (split; [|intros [[g p] x]]; arithmetic).
  apply dispatches_from_ideal; [apply one_bus_meets_hypotheses|].
  intros g p x. rewrite (solves_iff _ optimal). arithmetic.
Qed.

Theorem price_interval_allows_10_to_30_proof : price_interval_allows_10_to_30.
Proof.
  assert (optimal : solves (ideal price_interval) (outputs 0 1 1))
    by (split; [|intros [[g p] x]]; arithmetic).
  apply prices_from_ideal; [apply one_bus_meets_hypotheses|].
  intros lmp dlmp. rewrite (prices_iff (ideal_balances _) _ optimal). split.
  - intros bound.
    try_point bound (outputs 0 0 1). try_point bound (outputs 0 2 1).
    try_point bound (outputs 1 1 1). try_point bound (outputs 0 0 0).
    arithmetic.
  - intros [between same] [[g p] x]. expand. rewrite same. nra.
Qed.

Theorem cut_range_can_cost_the_whole_lost_opportunity_proof :
  cut_range_can_cost_the_whole_lost_opportunity.
Proof.
  assert (cleared :
    solves (iso price_interval (fun _ => flat_bid 0.5 10)) (fun _ => 0.5, fun _ => 0.5))
    by (split; [|intros [g p]]; arithmetic).
  split; [apply (prices_iff (iso_balances _ _) _ cleared); intros [g p]; arithmetic|].
  exists (fun _ => 0.5), (fun _ => 0.5), (fun _ _ => 0.5), (outputs 0 1 1).
  split; [|split; [|split]].
  - split; [exact cleared|]. intros j _. split; [|intros x]; arithmetic.
  - split; [|intros [[g p] x]]; arithmetic.
  - arithmetic.
  - intros y q. arithmetic.
Qed.
