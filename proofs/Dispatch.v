(* Theorem 1. A point of (1) gives a point of (2) that costs no more, and a point of (2), with
   solutions of (3), gives a point of (1) that costs the same. *)

Require Export Bids.

Definition dsos_solve M (p : Vector) x :=
  every (feeders M) (fun j => solves (dso_dispatch (feeder M j) (p j)) (x j)).

Lemma feeder_feasible {M g p x j} : feasible (ideal M) (g, p, x) -> (j < feeders M)%nat ->
  feasible (dso_dispatch (feeder M j) (p j)) (x j).
Proof. intros [[_ within_limits] [_ balance]] below. split; simpl; auto. Qed.

Lemma ideal_feasible {M bids g p x} :
  feasible (iso M bids) (g, p) -> dsos_solve M p x -> feasible (ideal M) (g, p, x).
Proof.
  intros [[grid _] balance] each.
  repeat split; try assumption; intros j below; apply (each j below).
Qed.

Section ExactBids.
  Context {M bids} (exact : exact_bids M bids).

  Lemma iso_feasible {g p x} : feasible (ideal M) (g, p, x) -> feasible (iso M bids) (g, p).
  Proof.
    intros point. repeat split; try apply point.
    intros j below. exact (proj1 (exact j below) _ _ (feeder_feasible point below)).
  Qed.

  Lemma iso_cost_le {g p x} :
    feasible (ideal M) (g, p, x) -> cost (iso M bids) (g, p) <= cost (ideal M) (g, p, x).
  Proof.
    intros point. apply Rplus_le_compat_l, sum_le. intros j below.
    exact (bid_le_cost (exact j below) (feeder_feasible point below)).
  Qed.

  Lemma iso_cost_eq g {p x} :
    dsos_solve M p x -> cost (iso M bids) (g, p) = cost (ideal M) (g, p, x).
  Proof.
    intros each. apply Rplus_eq_compat_l, sum_eq. intros j below.
    exact (bid_eq_cost (exact j below) (each j below)).
  Qed.

  Lemma dsos_can_solve {g p} : limits (iso M bids) (g, p) -> exists x, dsos_solve M p x.
  Proof.
    intros [_ in_range].
    apply (choose_each (fun _ => 0) _ (fun j => solves (dso_dispatch (feeder M j) (p j)))).
    intros j below.
    destruct (proj2 (exact j below) _ (in_range j below)) as (x & ? & _). now exists x.
  Qed.

  Lemma coordinated_is_ideal {g p x} :
    coordinated_dispatch M bids (g, p, x) -> solves (ideal M) (g, p, x).
  Proof.
    intros [[awards least] each]. split; [exact (ideal_feasible awards each)|].
    intros [[g' p'] x'] other. rewrite <- (iso_cost_eq g each).
    exact (Rle_trans _ _ _ (least _ (iso_feasible other)) (iso_cost_le other)).
  Qed.

  Lemma ideal_solves_iso {g p x} : solves (ideal M) (g, p, x) -> solves (iso M bids) (g, p).
  Proof.
    intros [point least]. split; [exact (iso_feasible point)|].
    intros [g' p'] other. destruct (dsos_can_solve (proj1 other)) as [x' each].
    rewrite (iso_cost_eq g' each).
    exact (Rle_trans _ _ _ (iso_cost_le point) (least _ (ideal_feasible other each))).
  Qed.
End ExactBids.

Lemma ideal_solves_dsos {M g p x} : solves (ideal M) (g, p, x) -> dsos_solve M p x.
Proof.
  intros [point least] j below. split; [exact (feeder_feasible point below)|].
  intros other [other_limits other_balance].
  assert (changed : feasible (ideal M) (g, p, replace_at x j other)).
  { destruct point as [[? ?] [? ?]]. repeat split; try assumption.
    - now apply (every_replace_at _ (fun i => feeder_limits (feeder M i))).
    - now apply (every_replace_at _ (fun i y => nodes_balance (feeder M i) y (p i))). }
  generalize (least _ changed)
    (sum_replace_at _ (fun i => aggregator_cost (feeder M i)) x j other below).
  simpl. lra.
Qed.

Theorem theorem_1_proof : theorem_1.
Proof.
  intros M bids exact [[g p] x]. split; [exact (coordinated_is_ideal exact)|].
  intros optimal. exact (conj (ideal_solves_iso exact optimal) (ideal_solves_dsos optimal)).
Qed.

Theorem feasible_together_proof : feasible_together.
Proof.
  intros M bids exact g p. split.
  - intros awards. destruct (dsos_can_solve exact (proj1 awards)) as [x each].
    exists x. exact (ideal_feasible awards each).
  - intros [x point]. exact (iso_feasible exact point).
Qed.

Theorem same_least_cost_proof : same_least_cost.
Proof.
  intros M bids exact awards [[g p] x] [allowed least] optimal.
  rewrite <- (iso_cost_eq exact g (ideal_solves_dsos optimal)).
  destruct (ideal_solves_iso exact optimal). apply Rle_antisym; auto.
Qed.

Theorem unique_quantities_are_identical_proof : unique_quantities_are_identical.
Proof.
  intros M bids quantity only exact unique dispatch coordinated.
  now apply unique, (theorem_1_proof M bids exact).
Qed.
