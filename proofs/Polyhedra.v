(* Ways to build affine functions and polyhedral sets, and what they look like along one axis. *)

Require Export Sums FunctionalExtensionality.

(** * Vectors *)

Definition origin : Vector := fun _ => 0.
Definition first (count : nat) (x : Vector) : Vector := fun i => if i <? count then x i else 0.
Definition after (count : nat) (x : Vector) : Vector := fun i => x (count + i)%nat.
Definition agree (count : nat) (x y : Vector) := every count (fun i => x i = y i).

Lemma first_agrees count x : agree count x (first count x).
Proof. intros i below. unfold first. destruct (Nat.ltb_spec i count); [reflexivity | lia]. Qed.

Lemma sum_padded count extra a (x : Vector) :
  sum (count + extra) (fun i => first count a i * x i) = sum count (fun i => a i * x i).
Proof.
  induction extra as [|extra IH].
  - rewrite Nat.add_0_r. apply sum_eq. intros i below. now rewrite <- first_agrees.
  - rewrite Nat.add_succ_r. simpl. rewrite IH. unfold first.
    destruct (Nat.ltb_spec (count + extra) count); [lia | lra].
Qed.

(** * Affine functions *)

Lemma affine_same f h : affine f -> (forall x, h x = f x) -> affine h.
Proof. intros ? same. now rewrite (functional_extensionality h f same). Qed.

Lemma affine_constant c : affine (fun _ => c).
Proof. exists 0%nat, c, origin. intros x. simpl. lra. Qed.

Lemma affine_coordinate k : affine (fun x => x k).
Proof.
  exists (S k), 0, (replace_at origin k 1). intros x. rewrite (sum_single _ _ k).
  - rewrite replace_at_same. lra.
  - lia.
  - intros i differs. rewrite replace_at_other by assumption. apply Rmult_0_l.
Qed.

Lemma affine_plus f h : affine f -> affine h -> affine (fun x => f x + h x).
Proof.
  intros (n & c & a & f_is) (m & d & b & h_is).
  exists (n + m)%nat, (c + d), (fun i => first n a i + first m b i). intros x.
  erewrite sum_eq by (intros i _; apply Rmult_plus_distr_r).
  rewrite sum_plus, sum_padded, (Nat.add_comm n m), sum_padded, f_is, h_is. lra.
Qed.

Lemma affine_scale factor f : affine f -> affine (fun x => factor * f x).
Proof.
  intros (n & c & a & f_is). exists n, (factor * c), (fun i => factor * a i). intros x.
  erewrite sum_eq by (intros i _; apply Rmult_assoc). rewrite sum_scale, f_is. lra.
Qed.

Lemma affine_minus f h : affine f -> affine h -> affine (fun x => f x - h x).
Proof.
  intros. apply (affine_same (fun x => f x + -1 * h x)); [|intros x; lra].
  now apply affine_plus, affine_scale.
Qed.

Lemma affine_if (test : bool) f h :
  affine f -> affine h -> affine (fun x => if test then f x else h x).
Proof. now destruct test. Qed.

Lemma affine_sum n term :
  every n (fun j => affine (fun x => term x j)) -> affine (fun x => sum n (term x)).
Proof.
  induction n as [|n IH]; simpl; [intros _; apply affine_constant|].
  intros [earlier last]%every_succ. apply affine_plus; auto.
Qed.

Definition affine_map (map : Vector -> Vector) := forall i, affine (fun x => map x i).

Lemma affine_compose f map : affine f -> affine_map map -> affine (fun x => f (map x)).
Proof.
  intros (n & c & a & f_is) each. eapply affine_same; [|intros x; apply f_is].
  apply affine_plus; [apply affine_constant|]. apply affine_sum. intros i _.
  apply affine_scale, each.
Qed.

(* Proves that a formula is affine, by its shape. *)
Ltac by_shape := repeat first
  [ assumption | apply affine_constant | apply affine_coordinate
  | simple apply affine_minus | simple apply affine_plus | simple apply affine_scale
  | simple apply affine_if ].

Lemma affine_along_axis f k : affine f ->
  exists slope, forall x v, f (replace_at x k v) = slope * v + f (replace_at x k 0).
Proof.
  intros (n & c & a & f_is). exists (sum n (fun i => if i =? k then a i else 0)). intros x v.
  rewrite !f_is. clear f_is. unfold replace_at.
  induction n as [|n IH]; simpl; [|destruct (n =? k)]; lra.
Qed.

Lemma affine_on_first f count : affine f ->
  exists slopes, forall x, f (first count x) = f origin + sum count (fun i => slopes i * x i).
Proof.
  intros (n & c & a & f_is). exists (first n a). intros x. rewrite !f_is.
  rewrite (sum_zero n (fun i => a i * origin i)) by (intros i _; apply Rmult_0_r).
  rewrite <- (sum_padded n count), (Nat.add_comm n count).
  erewrite sum_eq by (intros i _; apply Rmult_comm). rewrite sum_padded.
  erewrite sum_eq by (intros i _; apply Rmult_comm). lra.
Qed.

Lemma affine_mix f t x y : affine f -> f (fun i => mix t (x i) (y i)) = mix t (f x) (f y).
Proof.
  intros (n & c & a & f_is). rewrite !f_is. clear f_is. unfold mix.
  induction n as [|n IH]; simpl; lra.
Qed.

(** * Polyhedral sets *)

(* Every member of a list, as [every] is every index below a count. *)
Definition all {A} (members : list A) (holds : A -> Prop) := forall a, In a members -> holds a.

Lemma all_nil {A} (holds : A -> Prop) : all nil holds <-> True.
Proof. split; [trivial | intros _ a []]. Qed.

Lemma all_cons {A} (a : A) others holds : all (a :: others) holds <-> holds a /\ all others holds.
Proof. unfold all. simpl. intuition (subst; auto). Qed.

Lemma polyhedral_same P Q : polyhedral P -> (forall x, Q x <-> P x) -> polyhedral Q.
Proof.
  intros (rows & linear & P_is) same. exists rows. split; [assumption|].
  intros x. now rewrite same.
Qed.

Lemma polyhedral_always (P : Vector -> Prop) : (forall x, P x) -> polyhedral P.
Proof. intros always. exists nil. simpl. intuition. Qed.

Lemma polyhedral_le f h : affine f -> affine h -> polyhedral (fun x => f x <= h x).
Proof.
  intros. exists ((fun x => f x - h x) :: nil). split.
  - intros row [<-|[]]. by_shape.
  - intros x. split; [intros ? row [<-|[]]; lra|].
    intros holds. apply Rminus_le, (holds _ (or_introl eq_refl)).
Qed.

Lemma polyhedral_and P Q : polyhedral P -> polyhedral Q -> polyhedral (fun x => P x /\ Q x).
Proof.
  intros (rows & ? & P_is) (more & ? & Q_is). exists (rows ++ more). split.
  - intros row [|]%in_app_or; auto.
  - intros x. rewrite P_is, Q_is. setoid_rewrite in_app_iff. intuition.
Qed.

Lemma polyhedral_eq f h : affine f -> affine h -> polyhedral (fun x => f x = h x).
Proof.
  intros. apply (polyhedral_same (fun x => f x <= h x /\ h x <= f x)); [|intros x; lra].
  apply polyhedral_and; now apply polyhedral_le.
Qed.

Lemma polyhedral_every n P :
  every n (fun j => polyhedral (fun x => P x j)) -> polyhedral (fun x => every n (P x)).
Proof.
  induction n as [|n IH]; [intros _; apply polyhedral_always; intros x j ?; lia|].
  intros [earlier last]%every_succ. eapply polyhedral_same; [|intros x; apply every_succ].
  apply polyhedral_and; auto.
Qed.

Lemma polyhedral_all {A} (members : list A) P :
  all members (fun a => polyhedral (fun x => P x a)) -> polyhedral (fun x => all members (P x)).
Proof.
  induction members as [|a others IH]; [intros _; apply polyhedral_always; intros x a []|].
  intros [one rest]%all_cons. eapply polyhedral_same; [|intros x; apply all_cons].
  apply polyhedral_and; auto.
Qed.

Lemma polyhedral_compose P map : polyhedral P -> affine_map map -> polyhedral (fun x => P (map x)).
Proof.
  intros (rows & linear & P_is) each. eapply polyhedral_same; [|intros x; apply P_is].
  apply (polyhedral_all rows (fun x row => row (map x) <= 0)). intros row listed.
  apply polyhedral_le; [apply affine_compose; auto | apply affine_constant].
Qed.

Lemma polyhedral_reads_finitely_many P :
  polyhedral P -> exists count, forall x y, agree count x y -> P x -> P y.
Proof.
  intros (rows & linear & P_is).
  enough (exists count, forall x y, agree count x y -> all rows (fun row => row x = row y))
    as [count same].
  { exists count. intros x y near. rewrite !P_is. intros holds row listed.
    rewrite <- (same x y near row listed). auto. }
  clear P_is. induction rows as [|row rows IH]; [exists 0%nat; intros x y _ row []|].
  apply all_cons in linear as [(n & c & a & row_is) others]. destruct (IH others) as [count same].
  exists (n + count)%nat. intros x y near. apply all_cons. split.
  - rewrite !row_is. f_equal. apply sum_eq. intros i ?. now rewrite (near i) by lia.
  - apply same. intros i ?. apply near. lia.
Qed.
