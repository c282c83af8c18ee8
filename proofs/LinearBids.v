(* A linear feeder has an exact bid. (3) is a linear program in which the export is node 0's
   surplus, so the bid is the highest of that program's floors. *)

Require Export Bids LinearPrograms.

Theorem linear_feeders_are_convex_proof : linear_feeders_are_convex.
Proof.
  intros F (linear_cost & (rows & linear_rows & limits_are) & linear_nodes) t x y weight.
  cbv zeta. rewrite !limits_are. intros x_limits y_limits. split; [|split].
  - intros row listed. rewrite (affine_mix row) by auto.
    generalize (x_limits row listed) (y_limits row listed). unfold mix. nra.
  - now apply Req_le, affine_mix.
  - intros n below. exact (affine_mix _ t x y (linear_nodes n below)).
Qed.

(** * Sets and functions of the export alone *)

Definition exporting (p : R) : Vector := replace_at origin 0 p.

Lemma rows_cut_an_interval rows low high : all rows affine ->
  exists low' high', forall p,
  low <= p <= high /\ all rows (fun row => row (exporting p) <= 0) <-> low' <= p <= high'.
Proof.
  induction rows as [|row rows IH].
  - exists low, high. intros p. rewrite all_nil. tauto.
  - intros [one others]%all_cons. destruct (IH others) as (l & h & interval).
    destruct (solve_row_for 0 row one) as (bound & _ & [row_is|[row_is|row_is]]).
    1: exists (Rmax l (bound origin)), h.
    2: exists l, (Rmin h (bound origin)).
    3: destruct (Rle_dec (bound origin) 0); [exists l, h | exists 1, 0].
    all: intros p; rewrite all_cons, (row_is origin p).
    all: rewrite (and_comm _ (all rows _)), <- and_assoc, interval.
    all: unfold Rmax, Rmin; repeat destruct Rle_dec; lra.
Qed.

Lemma bounded_polyhedron_is_interval P low high :
  polyhedral P -> (forall p, P (exporting p) -> low <= p <= high) ->
  exists low' high', forall p, P (exporting p) <-> low' <= p <= high'.
Proof.
  intros (rows & linear & P_is) bounded.
  destruct (rows_cut_an_interval rows low high linear) as (low' & high' & interval).
  exists low', high'. intros p. rewrite <- interval. unfold all. rewrite <- P_is.
  generalize (bounded p). tauto.
Qed.

Definition line_of (floor : Vector -> R) :=
  (floor (exporting 1) - floor (exporting 0), floor (exporting 0)).

Lemma on_line {floor slope offset} p :
  affine floor -> line_of floor = (slope, offset) -> slope * p + offset = floor (exporting p).
Proof.
  intros [a floor_is]%(affine_along_axis floor 0) [= <- <-]. unfold exporting.
  rewrite (floor_is origin 1), (floor_is origin p). lra.
Qed.

Definition highest_value (values : list R) := fold_right Rmax (hd 0 values) values.

Lemma highest_value_is values top :
  In top values -> all values (fun v => v <= top) -> highest_value values = top.
Proof.
  intros listed above. unfold highest_value. apply Rle_antisym.
  - assert (start : hd 0 values <= top) by (destruct values; [easy | apply above; now left]).
    revert start. generalize (hd 0 values). clear listed. intros start ?.
    induction values as [|v others IH]; [assumption|].
    apply all_cons in above as [? ?]. apply Rmax_lub; auto.
  - generalize (hd 0 values). clear above. intros start.
    induction values as [|v others IH]; [easy|]. destruct listed as [->|later]; [apply Rmax_l|].
    exact (Rle_trans _ _ _ (IH later) (Rmax_r _ _)).
Qed.

(** * The bid *)

Section LinearFeeder.
  Context {F} (linear : linear_feeder F) (bounded : bounded_feeder F).

  Definition deliverable p := exists x, feasible (dso_dispatch F p) x.

  Lemma delivers_iff p x :
    feasible (dso_dispatch F p) x <->
    leaves (feeder_limits F) (nodes F) (node_injection F) (exporting p) x.
  Proof.
    apply and_iff_compat_l. split; intros balance n below.
    - apply Rminus_diag_uniq, (balance n below).
    - apply Rminus_diag_eq, (balance n below).
  Qed.

  Lemma deliverable_is_interval : exists low high, forall p, deliverable p <-> low <= p <= high.
  Proof.
    destruct linear as (_ & linear_limits & linear_nodes), bounded as (? & largest & bounds).
    unfold deliverable. setoid_rewrite delivers_iff.
    apply (bounded_polyhedron_is_interval _ (- largest) largest
      (polyhedral_image _ _ _ linear_limits linear_nodes)).
    intros p [y delivers]. now apply (bounds p y), delivers_iff.
  Qed.

  Lemma least_cost_of_export :
    exists floors, all floors affine /\ forall p, deliverable p ->
    exists top best, In top floors /\ solves (dso_dispatch F p) best /\
      aggregator_cost F best = top (exporting p) /\
      all floors (fun floor => floor (exporting p) <= top (exporting p)).
  Proof.
    destruct (least_cost_is_highest_floor linear) as (floors & ? & under & reached).
    destruct bounded as (least_cost & ? & bounds).
    exists floors. split; [assumption|]. intros p [y delivers%delivers_iff].
    destruct (reached _ y least_cost delivers) as (top & best & listed & point & at_top).
    { intros other ?%delivers_iff. now apply (bounds p). }
    exists top, best. split; [assumption|]. split; [split|split; [assumption|]].
    - now apply delivers_iff.
    - intros other allowed%delivers_iff. simpl. rewrite at_top.
      exact (under _ _ allowed top listed).
    - rewrite <- at_top. exact (under _ _ point).
  Qed.
End LinearFeeder.

Arguments deliverable : clear implicits.

Lemma range_is_deliverable {F B} p : exact_bid F B -> range B p <-> deliverable F p.
Proof.
  intros [in_range attained]. split.
  - intros (x & [delivers _] & _)%attained. now exists x.
  - intros [x delivers]. exact (in_range p x delivers).
Qed.

Theorem exact_bid_exists_proof : exact_bid_exists.
Proof.
  intros F linear bounded. destruct (least_cost_of_export linear bounded) as (floors & _ & least).
  exists {| range := deliverable F;
            bid_cost p := highest_value (map (fun floor => floor (exporting p)) floors) |}.
  split; [intros p x delivers; now exists x|].
  intros p (top & best & listed & optimal & at_top & above)%least.
  exists best. split; [assumption|]. rewrite at_top. symmetry. apply highest_value_is.
  - apply in_map_iff. now exists top.
  - intros v (floor & <- & ?)%in_map_iff. now apply above.
Qed.

Theorem exact_bid_is_piecewise_linear_proof : exact_bid_is_piecewise_linear.
Proof.
  intros F B linear bounded exact.
  destruct (deliverable_is_interval linear bounded) as (low & high & interval).
  destruct (least_cost_of_export linear bounded) as (floors & each & least).
  exists low, high, (map line_of floors).
  split; intros p; rewrite (range_is_deliverable p exact); [apply interval|].
  intros (top & best & listed & optimal & at_top & above)%least.
  rewrite (bid_eq_cost exact optimal), at_top. split.
  - intros slope offset (floor & line & ?)%in_map_iff. rewrite (on_line (floor := floor)); auto.
  - destruct (line_of top) as [slope offset] eqn:line. exists slope, offset.
    split; [rewrite <- line; now apply in_map | apply on_line; auto].
Qed.
