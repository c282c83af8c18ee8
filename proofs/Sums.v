(* Finite sums, and choices made for each of finitely many feeders. *)

Require Export Statements Lia Lra.

Lemma every_pred n holds : every (S n) holds -> every n holds.
Proof. intros all i below. apply all. lia. Qed.

Lemma every_succ n holds : every (S n) holds <-> every n holds /\ holds n.
Proof.
  split; [intros all; split; [now apply every_pred | apply all; lia]|].
  intros [earlier last] i below. destruct (Nat.eq_dec i n) as [->|]; [|apply earlier; lia].
  assumption.
Qed.

Lemma sum_le n f h : every n (fun i => f i <= h i) -> sum n f <= sum n h.
Proof.
  induction n as [|n IH]; intros all; simpl; [lra|].
  apply Rplus_le_compat; [apply IH, every_pred, all | apply all; lia].
Qed.

Lemma sum_eq n f h : every n (fun i => f i = h i) -> sum n f = sum n h.
Proof. intros all. apply Rle_antisym; apply sum_le; intros i below; rewrite (all i below); lra. Qed.

Lemma sum_zero n f : every n (fun i => f i = 0) -> sum n f = 0.
Proof. intros all. rewrite (sum_eq _ _ _ all). clear all. induction n; simpl; lra. Qed.

Lemma sum_plus n f h : sum n (fun i => f i + h i) = sum n f + sum n h.
Proof. induction n; simpl; lra. Qed.

Lemma sum_minus n f h : sum n (fun i => f i - h i) = sum n f - sum n h.
Proof. induction n; simpl; lra. Qed.

Lemma sum_scale n factor f : sum n (fun i => factor * f i) = factor * sum n f.
Proof. induction n as [|n IH]; simpl; [|rewrite IH]; lra. Qed.

Lemma sum_single n f j : (j < n)%nat -> (forall i, i <> j -> f i = 0) -> sum n f = f j.
Proof.
  intros below others. induction n as [|n IH]; [lia|]. simpl.
  destruct (Nat.eq_dec n j) as [->|differs].
  - rewrite sum_zero; [lra|]. intros i ?. apply others. lia.
  - rewrite IH, (others n) by lia. lra.
Qed.

Definition replace_at {A} (z : nat -> A) j new i := if i =? j then new else z i.

Lemma replace_at_same {A} (z : nat -> A) j new : replace_at z j new j = new.
Proof. unfold replace_at. now rewrite Nat.eqb_refl. Qed.

Lemma replace_at_other {A} (z : nat -> A) j new i : i <> j -> replace_at z j new i = z i.
Proof. unfold replace_at. now destruct (Nat.eqb_spec i j). Qed.

Lemma every_replace_at {A} n (allowed : nat -> A -> Prop) z j new :
  every n (fun i => allowed i (z i)) -> allowed j new ->
  every n (fun i => allowed i (replace_at z j new i)).
Proof.
  intros all one i below. unfold replace_at. destruct (Nat.eqb_spec i j) as [->|]; auto.
Qed.

Lemma sum_replace_at {A} n (term : nat -> A -> R) z j new : (j < n)%nat ->
  sum n (fun i => term i (replace_at z j new i)) - sum n (fun i => term i (z i))
  = term j new - term j (z j).
Proof.
  intros below. unfold replace_at. rewrite <- sum_minus, (sum_single _ _ j below).
  - now rewrite Nat.eqb_refl.
  - intros i differs. destruct (Nat.eqb_spec i j); [contradiction | lra].
Qed.

(* By induction, so that no axiom of choice is needed. *)
Lemma choose_each {A} (unused : A) n (good : nat -> A -> Prop) :
  every n (fun j => exists x, good j x) -> exists x, every n (fun j => good j (x j)).
Proof.
  induction n as [|n IH]; intros all.
  - exists (fun _ => unused). intros j ?. lia.
  - destruct (IH (every_pred _ _ all)) as [x earlier], (all n) as [last ?]; [lia|].
    exists (replace_at x n last). intros j below. unfold replace_at.
    destruct (Nat.eqb_spec j n) as [->|]; [assumption | apply earlier; lia].
Qed.

(* A sum of terms with separate variables is least just when each term is. *)
Lemma separable {A B} n (head : A -> R) head_allowed (term : nat -> B -> R) allowed a z :
  minimises (fun '(a, z) => head a + sum n (fun j => term j (z j)))
    (fun '(a, z) => head_allowed a /\ every n (fun j => allowed j (z j))) (a, z) <->
  minimises head head_allowed a /\ every n (fun j => minimises (term j) (allowed j) (z j)).
Proof.
  split.
  - intros [[a_allowed z_allowed] least]. split.
    + split; [assumption|]. intros other other_allowed.
      specialize (least (other, z) (conj other_allowed z_allowed)). simpl in least. lra.
    + intros j below. split; [auto|]. intros other other_allowed.
      specialize (least (a, replace_at z j other)
        (conj a_allowed (every_replace_at _ _ _ _ _ z_allowed other_allowed))).
      pose proof (sum_replace_at n term z j other below). simpl in least. lra.
  - intros [[a_allowed a_least] each]. split.
    + split; [assumption|]. intros j below. apply (each j below).
    + intros [a' z'] [? ?]. apply Rplus_le_compat; [auto|].
      apply sum_le. intros j below. apply (each j below). auto.
Qed.
