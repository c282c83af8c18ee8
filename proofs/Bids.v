(* An exact bid is the least cost of its export. Lemma 1 follows. *)

Require Export Sums.

Lemma bid_le_cost {F B p x} :
  exact_bid F B -> feasible (dso_dispatch F p) x -> bid_cost B p <= aggregator_cost F x.
Proof.
  intros [in_range attained] delivers.
  destruct (attained p (in_range p x delivers)) as (best & [_ least] & <-).
  exact (least x delivers).
Qed.

Lemma bid_eq_cost {F B p x} :
  exact_bid F B -> solves (dso_dispatch F p) x -> bid_cost B p = aggregator_cost F x.
Proof.
  intros exact [delivers least]. apply Rle_antisym; [exact (bid_le_cost exact delivers)|].
  destruct exact as [in_range attained].
  destruct (attained p (in_range p x delivers)) as (best & [best_delivers _] & <-).
  exact (least best best_delivers).
Qed.

Lemma exact_bid_intro F B :
  (forall p x, feasible (dso_dispatch F p) x -> range B p /\ bid_cost B p <= aggregator_cost F x) ->
  (forall p, range B p ->
     exists x, feasible (dso_dispatch F p) x /\ aggregator_cost F x = bid_cost B p) ->
  exact_bid F B.
Proof.
  intros bound attained. split; [apply bound|]. intros p in_range.
  destruct (attained p in_range) as (x & delivers & at_bid). exists x.
  split; [split|]; [assumption| |assumption].
  intros y y_delivers. simpl. rewrite at_bid. now apply bound.
Qed.

Theorem lemma_1_proof : lemma_1.
Proof.
  intros F B convex exact t p q weight p_in_range q_in_range.
  destruct (proj2 exact p p_in_range) as (x & [[x_limits x_balance] _] & <-).
  destruct (proj2 exact q q_in_range) as (y & [[y_limits y_balance] _] & <-).
  destruct (convex t x y weight x_limits y_limits) as (within_limits & cheaper & linear).
  assert (delivers : feasible (dso_dispatch F (mix t p q)) (fun i => mix t (x i) (y i))).
  { split; [assumption|]. intros n below.
    generalize (x_balance n below) (y_balance n below). unfold node_surplus.
    rewrite (linear n below). unfold mix. destruct (n =? 0); nra. }
  split; [exact (proj1 exact _ _ delivers)|].
  pose proof (bid_le_cost exact delivers). lra.
Qed.
