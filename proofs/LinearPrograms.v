(* A linear program attains its minimum, and has multipliers. Eliminate every decision, and keep the
   cost and the balances' surpluses. The rows that then bound the cost from below are its "floors":
   the highest is the least cost, and its slopes are the multipliers. *)

Require Export Elimination.

Definition linear_program (cost : Vector -> R) limits balances (surplus : Vector -> Vector) :=
  affine cost /\ polyhedral limits /\ every balances (fun k => affine (fun x => surplus x k)).

Section LinearProgram.
  Context {cost limits balances surplus} (linear : linear_program cost limits balances surplus).

  Definition leaves (surpluses : Vector) x := limits x /\ agree balances (surplus x) surpluses.

  Lemma possible_costs :
    exists rest floors ceilings, all floors affine /\ forall s t,
    (exists x, leaves s x /\ cost x = t) <-> rest s /\ between floors ceilings s t.
  Proof.
    destruct linear as (linear_cost & linear_limits & linear_surplus).
    pose (outputs x := replace_at (surplus x) balances (cost x)).
    assert (each : every (S balances) (fun k => affine (fun x => outputs x k))).
    { intros k ?. unfold outputs, replace_at.
      destruct (Nat.eqb_spec k balances); [assumption | apply linear_surplus; lia]. }
    destruct (solve_for balances _ (polyhedral_image _ _ _ linear_limits each))
      as (rest & floors & ceilings & _ & ? & _ & solved).
    exists rest, floors, ceilings. split; [assumption|]. intros s t. rewrite <- solved.
    assert (same : forall x, agree balances (outputs x) s <-> agree balances (surplus x) s).
    { intros x. unfold outputs.
      split; intros near k below; rewrite <- (near k below), replace_at_other by lia; reflexivity. }
    setoid_rewrite agree_replace_at. setoid_rewrite same.
    unfold leaves, outputs. split; intros [x holds]; exists x; rewrite replace_at_same in *; tauto.
  Qed.

  Theorem least_cost_is_highest_floor :
    exists floors, all floors affine /\
    (forall s x, leaves s x -> all floors (fun floor => floor s <= cost x)) /\
    (forall s x bound, leaves s x -> (forall y, leaves s y -> bound <= cost y) ->
       exists top best, In top floors /\ leaves s best /\ cost best = top s).
  Proof.
    destruct possible_costs as (rest & floors & ceilings & ? & costs).
    assert (within : forall s x, leaves s x -> rest s /\ between floors ceilings s (cost x)).
    { intros s x ?. apply costs. now exists x. }
    exists floors. split; [assumption|]. split; [apply within|].
    intros s x bound point bounded. destruct (within s x point) as (? & above & below).
    assert (can_fall : forall t, t <= cost x -> all floors (fun floor => floor s <= t) ->
                       exists y, leaves s y /\ cost y = t).
    { intros t ? ?. apply costs. repeat split; try assumption. intros ceiling ?%below. lra. }
    destruct (highest (fun floor => floor s) floors) as (top & listed & tops).
    - (* With no floor, the cost could fall below its bound. *)
      intros ->. pose proof (bounded x point).
      destruct (can_fall (bound - 1)) as (y & ?%bounded & ?); [lra | intros ? [] | lra].
    - destruct (can_fall (top s) (above top listed) tops) as (best & ?). now exists top, best.
  Qed.

  Theorem strong_duality x bound :
    leaves origin x -> (forall y, leaves origin y -> bound <= cost y) ->
    exists best prices, leaves origin best /\
    forall y, limits y -> cost best <= cost y - sum balances (fun k => prices k * surplus y k).
  Proof.
    intros point bounded. destruct least_cost_is_highest_floor as (floors & each & under & reached).
    destruct (reached origin x bound point bounded) as (top & best & listed & ? & least).
    destruct (affine_on_first top balances (each top listed)) as [prices top_is].
    exists best, prices. split; [assumption|]. intros y allowed.
    generalize (under _ y (conj allowed (first_agrees balances (surplus y))) top listed).
    rewrite top_is. lra.
  Qed.
End LinearProgram.

Arguments leaves : clear implicits.

(* The same, for points of any shape that can be read from one vector. *)
Corollary strong_duality_by_layout {Point} (read : Vector -> Point) cost limits balances surplus :
  (forall z, exists v, read v = z) ->
  linear_program (fun v => cost (read v)) (fun v => limits (read v))
    balances (fun v => surplus (read v)) ->
  let feasible z := limits z /\ agree balances (surplus z) origin in
  forall z bound, feasible z -> (forall other, feasible other -> bound <= cost other) ->
  exists best prices, feasible best /\ forall other, limits other ->
    cost best <= cost other - sum balances (fun k => prices k * surplus other k).
Proof.
  intros onto linear feasible z bound point bounded. destruct (onto z) as [v <-].
  destruct (strong_duality linear v bound point (fun y => bounded (read y)))
    as (best & prices & ? & least).
  exists (read best), prices. split; [assumption|].
  intros other. destruct (onto other) as [y <-]. apply least.
Qed.
