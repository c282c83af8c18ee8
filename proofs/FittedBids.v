(* What it costs to clear the market on bids that only approximate the exact curves. *)

Require Export Prices.

Section Fitted.
  Context {M exact fitted gap}
    (fit : every (feeders M) (fun j => fits (exact j) (fitted j) (gap j))).

  Lemma same_awards_feasible g p : feasible (iso M fitted) (g, p) <-> feasible (iso M exact) (g, p).
  Proof.
    split; intros [[? in_range] ?]; repeat split; try assumption;
      intros j below; apply (proj1 (fit j below)), in_range, below.
  Qed.

  Lemma fitted_awards_within_gaps {g p g' p'} :
    solves (iso M fitted) (g, p) -> feasible (iso M exact) (g', p') ->
    cost (iso M exact) (g, p) - cost (iso M exact) (g', p') <= sum (feeders M) gap.
  Proof.
    intros [awards least] other. apply same_awards_feasible in awards.
    pose (error j q := bid_cost (fitted j) q - bid_cost (exact j) q).
    assert (errors : sum (feeders M) (fun j => error j (p' j) - error j (p j))
                     <= sum (feeders M) gap).
    { apply sum_le. intros j below.
      apply (proj2 (fit j below)); [apply other | apply awards]; assumption. }
    unfold error in errors. rewrite !sum_minus in errors.
    apply same_awards_feasible, least in other. simpl in *. lra.
  Qed.
End Fitted.

Theorem extra_cost_within_gaps_proof : extra_cost_within_gaps.
Proof.
  intros M exact fitted gap is_exact fit [[g p] x] [[g' p'] x'] [cleared dispatched] [best least].
  generalize (least _ (ideal_feasible (proj1 cleared) dispatched))
    (fitted_awards_within_gaps fit cleared (iso_feasible is_exact best))
    (iso_cost_eq is_exact g dispatched) (iso_cost_le is_exact best).
  simpl. lra.
Qed.

Theorem lost_opportunity_within_gap_proof : lost_opportunity_within_gap.
Proof.
  intros M bids g p lmp j exact gap sited below [same_range errors] cleared valid profit q in_range.
  assert (award_in_range : range exact (p j)) by apply same_range, cleared, below.
  generalize (errors q (p j) in_range award_in_range)
    (lmp_is_subgradient_proof M bids g p lmp sited cleared valid j below q
      (proj2 (same_range q) in_range)).
  unfold profit. lra.
Qed.

(* Between balanced points, the cost in (1) changes as its Lagrangian does: by the grid's term,
   which the ISO has made least, and by each feeder's profit. *)
Theorem extra_cost_within_lost_opportunities_proof : extra_cost_within_lost_opportunities.
Proof.
  intros M bids g p x lmp lost sited [cleared dispatched] valid loses [[g' p'] x'] other.
  pose proof (ideal_feasible (proj1 cleared) dispatched) as point.
  pose (no_dlmp := fun _ _ : nat => 0).
  pose (feeder_term j y q := lagrangian (pricing_of M lmp j) (no_dlmp j) (y, q)).
  assert (grid_is_least : grid_term M lmp g <= grid_term M lmp g').
  { apply (iso_terms_are_least sited cleared valid), other. }
  assert (profits :
    sum (feeders M) (fun j => feeder_term j (x j) (p j) - feeder_term j (x' j) (p' j))
    <= sum (feeders M) lost).
  { apply sum_le. intros j below. unfold feeder_term, pricing_of.
    rewrite !(lagrangian_is_cost (pricing_balances _ _))
      by (exact (feeder_feasible point below) || exact (feeder_feasible other below)).
    generalize (loses j below _ _ (feeder_feasible other below)). unfold feeder_lmp. simpl. lra. }
  rewrite <- (lagrangian_is_cost (ideal_balances M) (lmp, no_dlmp) point).
  rewrite <- (lagrangian_is_cost (ideal_balances M) (lmp, no_dlmp) other).
  rewrite !(ideal_lagrangian_splits sited). rewrite sum_minus in profits.
  unfold feeder_term in profits. lra.
Qed.
