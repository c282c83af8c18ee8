(* A convex market with an LMP and no ideal prices. At the top of the circle, giving up t^2 Mvar
   frees t MW, so no finite reactive price keeps the inverter there. *)

Require Export SmallMarkets.

Lemma inverter_bid_is_exact : exact_bid inverter_feeder (flat_bid 0 10).
Proof.
  apply exact_bid_intro.
  - intros p x. expand. intros (circle & active & reactive).
    assert (x 0%nat = 0) by (replace (x 1%nat) with 1 in circle by lra; nra). lra.
  - intros p in_range. exists (vector 0 1 0). revert in_range. arithmetic.
Qed.

Lemma square_is_convex t u v : 0 <= t <= 1 -> mix t u v ^ 2 <= mix t (u ^ 2) (v ^ 2).
Proof.
  intros weight. assert (0 <= t * (1 - t) * (u - v) ^ 2).
  { apply Rmult_le_pos; [nra | apply pow2_ge_0]. }
  unfold mix. lra.
Qed.

Lemma inverter_is_convex : convex_feeder inverter_feeder.
Proof.
  intros t x y weight x_within y_within. split; [|arithmetic].
  apply (Rle_trans _ _ _ (Rplus_le_compat _ _ _ _
    (square_is_convex t _ _ weight) (square_is_convex t _ _ weight))).
  revert x_within y_within. expand. nra.
Qed.

Definition inverter_at (generated exported active reactive : R) :=
  (fun _ : nat => generated, fun _ : nat => exported, fun _ : nat => vector active reactive 0).

Lemma idle_inverter_solves : solves (ideal circular_limit) (inverter_at 1 0 0 1).
Proof.
  split; [arithmetic|]. intros [[g p] x] point.
  generalize (iso_feasible (M := circular_limit) (fun _ _ => inverter_bid_is_exact) point) point.
  expand. intros [[_ no_export] _] [_ balances]. lra.
Qed.

Lemma no_ideal_prices prices : ~ are_prices (ideal circular_limit) prices.
Proof.
  destruct prices as [lmp dlmp]. rewrite (prices_iff (ideal_balances _) _ idle_inverter_solves).
  intros bound. assert (active_price : dlmp 0%nat 0%nat = 20).
  { try_point bound (inverter_at 0 0 0 1). try_point bound (inverter_at 2 0 0 1).
    try_point bound (inverter_at 1 1 0 1). try_point bound (inverter_at 1 (-1) 0 1). arithmetic. }
  assert (pays : forall t, 0 < t <= 1 -> 10 <= dlmp 0%nat 1%nat * t).
  { intros t small. assert (0 <= t * t <= 1) by nra.
    lapply (bound (inverter_at 1 0 t (1 - t * t))); expand; [rewrite active_price|]; nra. }
  pose proof (pays 1 ltac:(lra)) as large. set (price := dlmp 0%nat 1%nat) in *.
  assert (inverse : price * / price = 1) by (field; lra).
  generalize (pays (/ price) ltac:(nra)). lra.
Qed.

Theorem circular_limit_has_an_lmp_but_no_ideal_prices_proof :
  circular_limit_has_an_lmp_but_no_ideal_prices.
Proof.
  split; [|split; [|exact no_ideal_prices]].
  - split; [|split]; intros j _;
      [simpl; lia | exact inverter_bid_is_exact | exact inverter_is_convex].
  - assert (cleared : solves (iso circular_limit (fun _ => flat_bid 0 10)) (fun _ => 1, fun _ => 0))
      by (split; [|intros [g p]]; arithmetic).
    apply (prices_iff (iso_balances _ _) _ cleared). intros [g p]. arithmetic.
Qed.
