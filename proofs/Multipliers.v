(* Any optimum goes with any prices, in each of the problems. *)

Require Export Sums.

Definition balances_cost_nothing {Point Prices} (P : @Problem Point Prices) :=
  forall prices z, balanced P z -> priced_surplus P prices z = 0.

Section AnyProblem.
  Context {Point Prices} {P : @Problem Point Prices} (free : balances_cost_nothing P).

  Lemma lagrangian_is_cost prices {z} : feasible P z -> lagrangian P prices z = cost P z.
  Proof. intros [_ balance]. unfold lagrangian. rewrite (free prices z balance). lra. Qed.

  Lemma lagrangian_minimiser_solves {prices z} :
    feasible P z -> minimises (lagrangian P prices) (limits P) z -> solves P z.
  Proof.
    intros point [_ least]. split; [assumption|]. intros other allowed.
    rewrite <- (lagrangian_is_cost prices point), <- (lagrangian_is_cost prices allowed).
    apply least, allowed.
  Qed.

  Lemma optimum_minimises_lagrangian {prices z} :
    solves P z -> are_prices P prices -> minimises (lagrangian P prices) (limits P) z.
  Proof.
    intros [point least] (witness & [witness_point _] & _ & bound). split; [apply point|].
    intros other allowed. generalize (bound other allowed) (least witness witness_point).
    rewrite (lagrangian_is_cost prices point), (lagrangian_is_cost prices witness_point). lra.
  Qed.

  Lemma prices_iff prices {z} : solves P z ->
    are_prices P prices <-> forall other, limits P other -> cost P z <= lagrangian P prices other.
  Proof.
    intros optimal. rewrite <- (lagrangian_is_cost prices (proj1 optimal)). split.
    - intros valid. apply (optimum_minimises_lagrangian optimal valid).
    - intros least. exists z. split; [assumption|]. split; [apply optimal | assumption].
  Qed.
End AnyProblem.

Lemma priced_nodes_zero {F x p} dlmp : nodes_balance F x p -> priced_nodes F dlmp x p = 0.
Proof. intros balance. apply sum_zero. intros n below. rewrite (balance n below). lra. Qed.

Lemma priced_buses_zero {M g p} lmp : buses_balance M g p -> priced_buses M lmp g p = 0.
Proof. intros balance. apply sum_zero. intros b below. rewrite (balance b below). lra. Qed.

Lemma ideal_balances M : balances_cost_nothing (ideal M).
Proof.
  intros [lmp dlmp] [[g p] x] [at_buses at_nodes]. simpl.
  rewrite (priced_buses_zero lmp at_buses), sum_zero; [lra|].
  intros j below. apply priced_nodes_zero, at_nodes, below.
Qed.

Lemma iso_balances M bids : balances_cost_nothing (iso M bids).
Proof. intros lmp [g p]. apply priced_buses_zero. Qed.

Lemma pricing_balances F lmp : balances_cost_nothing (dso_pricing F lmp).
Proof. intros dlmp [x p]. apply priced_nodes_zero. Qed.
