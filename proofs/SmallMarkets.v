(* Reduces a question about a small market to linear arithmetic. *)

Require Export Examples Prices.

(* [every], written out as a conjunction. *)
Fixpoint each (last : nat) (holds : nat -> Prop) :=
  match last with O => holds O | S earlier => each earlier holds /\ holds last end.

Lemma every_each last holds : every (S last) holds <-> each last holds.
Proof.
  induction last as [|last IH]; simpl; [|now rewrite every_succ, IH].
  split; [auto|]. intros ? [|] ?; [assumption | lia].
Qed.

Ltac evaluate :=
  cbv -[every affine polyhedral Rplus Rminus Rmult Ropp Rdiv Rinv Rle Rlt IZR Q2R Rle_dec].

Ltac expand := evaluate; repeat (rewrite every_each; evaluate).

Ltac arithmetic := expand; repeat destruct Rle_dec; lra.

Definition vector (first second third : R) : Vector :=
  fun i => match i with 0%nat => first | 1%nat => second | _ => third end.

Lemma solves_iff {Point Prices} {P : @Problem Point Prices} {best} z :
  solves P best -> solves P z <-> feasible P z /\ cost P z <= cost P best.
Proof.
  intros [best_feasible best_least]. split; intros [point least]; split; auto.
  intros other allowed. exact (Rle_trans _ _ _ least (best_least other allowed)).
Qed.

(* The coordinated market is never solved directly: the two theorems carry the ideal one over. *)
Lemma dispatches_from_ideal M bid described : meets_every_hypothesis M (fun _ => bid) ->
  (forall g p x, solves (ideal M) (g, p, x) <-> described g (p 0%nat) (x 0%nat)) ->
  dispatches_are M bid described.
Proof.
  intros (_ & exact & _) ideal_set g p x.
  rewrite (theorem_1_proof M _ exact). split; apply ideal_set.
Qed.

Lemma prices_from_ideal M bid described : meets_every_hypothesis M (fun _ => bid) ->
  (forall lmp dlmp, are_prices (ideal M) (lmp, dlmp) <-> described lmp (dlmp 0%nat)) ->
  prices_are M bid described.
Proof.
  intros (sited & exact & _) ideal_set lmp dlmp.
  rewrite (theorem_2_proof M _ sited exact). split; apply ideal_set.
Qed.

(* A wrong price is exposed by a point, balanced or not, at which the Lagrangian is too low. *)
Ltac try_point bound point := lapply (bound point); [|solve [arithmetic]].
