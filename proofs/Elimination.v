(* Fourier-Motzkin elimination: the image of a polyhedral set under an affine map is polyhedral. *)

Require Export Polyhedra.

(** * One variable *)

Definition between (floors ceilings : list (Vector -> R)) x v :=
  all floors (fun floor => floor x <= v) /\ all ceilings (fun ceiling => v <= ceiling x).

(* By its coefficient's sign, a row bounds variable k from below, from above or not at all. *)
Lemma solve_row_for k row : affine row ->
  exists bound, affine bound /\
  ((forall x v, row (replace_at x k v) <= 0 <-> bound x <= v) \/
   (forall x v, row (replace_at x k v) <= 0 <-> v <= bound x) \/
   (forall x v, row (replace_at x k v) <= 0 <-> bound x <= 0)).
Proof.
  intros linear. destruct (affine_along_axis row k linear) as [slope row_is].
  pose (rest x := row (replace_at x k 0)).
  assert (affine rest).
  { apply (affine_compose row _ linear). intros i. unfold replace_at. by_shape. }
  pose (root x := - / slope * rest x).
  assert (affine root) by now apply affine_scale.
  assert (factored : slope <> 0 -> forall x v, row (replace_at x k v) = slope * (v - root x)).
  { intros ? x v. rewrite row_is. unfold root, rest. now field. }
  destruct (total_order_T slope 0) as [[falls|flat]|rises].
  - exists root. split; [assumption|]. left. intros x v. rewrite factored by lra. split; nra.
  - exists rest. split; [assumption|]. right. right. intros x v.
    rewrite row_is, flat. unfold rest. lra.
  - exists root. split; [assumption|]. right. left. intros x v. rewrite factored by lra. split; nra.
Qed.

Lemma solve_for k P : polyhedral P ->
  exists rest floors ceilings, polyhedral rest /\ all floors affine /\ all ceilings affine /\
  forall x v, P (replace_at x k v) <-> rest x /\ between floors ceilings x v.
Proof.
  intros (rows & linear & P_is). setoid_rewrite P_is. clear P_is. unfold between.
  induction rows as [|row rows IH].
  - exists (fun _ => True), nil, nil. split; [now apply polyhedral_always|].
    unfold all. simpl. intuition.
  - apply all_cons in linear as [one others].
    destruct (IH others) as (rest & floors & ceilings & ? & ? & ? & solved).
    destruct (solve_row_for k row one) as (bound & ? & [row_is|[row_is|row_is]]).
    1: exists rest, (bound :: floors), ceilings.
    2: exists rest, floors, (bound :: ceilings).
    3: exists (fun x => bound x <= 0 /\ rest x), floors, ceilings.
    all: split; [auto using polyhedral_and, polyhedral_le, affine_constant|].
    all: split; [rewrite ?all_cons; auto|]; split; [rewrite ?all_cons; auto|].
    all: intros x v; rewrite (all_cons row rows (fun row => row (replace_at x k v) <= 0)).
    all: rewrite ?all_cons, row_is, (solved x v); tauto.
Qed.

Lemma highest {A} (height : A -> R) members : members <> nil ->
  exists top, In top members /\ all members (fun a => height a <= height top).
Proof.
  induction members as [|a [|b others] IH]; [easy| |]; intros _.
  - exists a. split; [now left|]. intros ? [<-|[]]. lra.
  - destruct IH as (top & listed & above); [easy|]. destruct (Rle_dec (height a) (height top)).
    + exists top. split; [now right | now apply all_cons].
    + exists a. split; [now left|]. intros c [<-|other%above]; lra.
Qed.

Lemma room_between floors ceilings x :
  (exists v, between floors ceilings x v) <->
  all floors (fun floor => all ceilings (fun ceiling => floor x <= ceiling x)).
Proof.
  split.
  - intros (v & above & below) floor ?%above ceiling ?%below. lra.
  - intros ordered. destruct floors as [|floor floors]; [destruct ceilings as [|ceiling ceilings]|].
    + exists 0. split; intros ? [].
    + destruct (highest (fun c => - c x) (ceiling :: ceilings)) as (lowest & _ & least); [easy|].
      exists (lowest x). split; [intros ? []|]. intros other ?%least. lra.
    + destruct (highest (fun f => f x) (floor :: floors)) as (top & listed & above); [easy|].
      exists (top x). exact (conj above (ordered top listed)).
Qed.

Lemma eliminate_one k P : polyhedral P -> polyhedral (fun x => exists v, P (replace_at x k v)).
Proof.
  intros (rest & floors & ceilings & ? & ? & ? & solved)%(solve_for k).
  apply (polyhedral_same (fun x =>
    rest x /\ all floors (fun floor => all ceilings (fun ceiling => floor x <= ceiling x)))).
  - apply polyhedral_and; [assumption|].
    apply polyhedral_all. intros floor ?. apply polyhedral_all. intros ceiling ?.
    apply polyhedral_le; auto.
  - intros x. rewrite <- room_between. split.
    + intros [v [? ?]%solved]. eauto.
    + intros [? [v ?]]. exists v. now apply solved.
Qed.

(** * Many variables *)

Lemma agree_replace_at count x y v :
  agree (S count) y (replace_at x count v) <-> agree count y x /\ y count = v.
Proof.
  unfold agree. rewrite every_succ, replace_at_same. apply and_iff_compat_r.
  split; intros near i below; rewrite (near i below), replace_at_other by lia; reflexivity.
Qed.

(* Start beyond the last variable that P reads, and eliminate downwards. *)
Lemma eliminate_after kept P :
  polyhedral P -> polyhedral (fun x => exists y, agree kept y x /\ P y).
Proof.
  intros linear. destruct (polyhedral_reads_finitely_many P linear) as [count reads].
  assert (exists left, (count <= left + kept)%nat) as [left enough] by (exists count; lia).
  revert kept enough. induction left as [|left IH]; intros kept enough.
  - apply (polyhedral_same _ _ linear). intros x. split; [|now exists x].
    intros (y & near & holds). apply (reads y); [|assumption]. intros i ?. apply near. lia.
  - eapply polyhedral_same; [apply (eliminate_one kept), (IH (S kept)); lia|].
    intros x. cbv beta. setoid_rewrite agree_replace_at. split.
    + intros (y & ? & ?). now exists (y kept), y.
    + intros (v & y & [? _] & ?). now exists y.
Qed.

(* Put the outputs before the inputs in one vector, and eliminate the inputs. *)
Theorem polyhedral_image P count (outputs : Vector -> Vector) :
  polyhedral P -> every count (fun k => affine (fun x => outputs x k)) ->
  polyhedral (fun u => exists x, P x /\ agree count (outputs x) u).
Proof.
  intros limits linear.
  pose (graph z := P (after count z) /\ agree count (outputs (after count z)) z).
  assert (inputs : affine_map (after count)) by (intros i; apply affine_coordinate).
  eapply polyhedral_same; [apply (eliminate_after count graph)|].
  - apply polyhedral_and; [now apply polyhedral_compose|].
    apply polyhedral_every. intros k below. apply polyhedral_eq; [|apply affine_coordinate].
    exact (affine_compose _ _ (linear k below) inputs).
  - intros u. split.
    + intros (x & ? & gives). pose (z i := if i <? count then u i else x (i - count)%nat).
      assert (head : agree count z u).
      { intros i ?. unfold z. destruct (Nat.ltb_spec i count); [reflexivity | lia]. }
      assert (tail : after count z = x).
      { extensionality i. unfold after, z.
        destruct (Nat.ltb_spec (count + i) count); [|f_equal]; lia. }
      exists z. unfold graph. rewrite tail. repeat split; try assumption.
      intros k below. now rewrite (gives k below), (head k below).
    + intros (z & head & ? & gives). exists (after count z). split; [assumption|].
      intros k below. now rewrite (gives k below), (head k below).
Qed.
