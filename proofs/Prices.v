(* Theorem 2. The Lagrangians of (1) and (2) are one grid term plus a term for each feeder.
   In (1) that term is the Lagrangian of (4), and in (2) it is the bid less its revenue. *)

Require Export Dispatch Multipliers.

Definition grid_term M (lmp : Vector) g :=
  generator_cost M g - sum (buses M) (fun b => lmp b * bus_injection M g b).

Definition bid_term B (lmp p : R) := bid_cost B p - lmp * p.

Definition feeder_lmp M (lmp : Vector) j := lmp (bus (feeder M j)).

Definition pricing_of M lmp j := dso_pricing (feeder M j) (feeder_lmp M lmp j).

Lemma revenue_by_feeder bus_count count (site : nat -> nat) (lmp p : Vector) :
  every count (fun j => (site j < bus_count)%nat) ->
  sum bus_count (fun b => lmp b * sum count (fun j => if b =? site j then p j else 0))
  = sum count (fun j => lmp (site j) * p j).
Proof.
  induction count as [|count IH]; intros sited; simpl.
  - apply sum_zero. intros b _. lra.
  - erewrite sum_eq by (intros b _; apply Rmult_plus_distr_l).
    rewrite sum_plus, (IH (every_pred _ _ sited)). f_equal.
    rewrite (sum_single _ _ (site count)); [now rewrite Nat.eqb_refl | apply sited; lia |].
    intros b differs. destruct (Nat.eqb_spec b (site count)); [contradiction | lra].
Qed.

Section Connected.
  Context {M} (sited : connected M).

  Lemma priced_buses_splits lmp g p :
    priced_buses M lmp g p = sum (buses M) (fun b => lmp b * bus_injection M g b)
                             + sum (feeders M) (fun j => feeder_lmp M lmp j * p j).
  Proof.
    unfold feeder_lmp. rewrite <- (revenue_by_feeder _ _ _ lmp p sited), <- sum_plus.
    apply sum_eq. intros b _. apply Rmult_plus_distr_l.
  Qed.

  Lemma iso_lagrangian_splits bids lmp g p :
    lagrangian (iso M bids) lmp (g, p)
    = grid_term M lmp g + sum (feeders M) (fun j => bid_term (bids j) (feeder_lmp M lmp j) (p j)).
  Proof.
    unfold lagrangian, grid_term, bid_term. simpl. rewrite priced_buses_splits, sum_minus. lra.
  Qed.

  (* The sign in (4) is decided here: with a plus, this equation is false. *)
  Lemma ideal_lagrangian_splits lmp dlmp g p x :
    lagrangian (ideal M) (lmp, dlmp) (g, p, x)
    = grid_term M lmp g
      + sum (feeders M) (fun j => lagrangian (pricing_of M lmp j) (dlmp j) (x j, p j)).
  Proof.
    unfold lagrangian, grid_term. simpl. rewrite priced_buses_splits, !sum_minus. lra.
  Qed.

  Lemma iso_terms_are_least {bids lmp g p} :
    solves (iso M bids) (g, p) -> are_prices (iso M bids) lmp ->
    minimises (grid_term M lmp) (grid_limits M) g /\
    every (feeders M) (fun j =>
      minimises (bid_term (bids j) (feeder_lmp M lmp j)) (range (bids j)) (p j)).
  Proof.
    intros optimal valid.
    destruct (optimum_minimises_lagrangian (iso_balances M bids) optimal valid) as [allowed least].
    apply (separable _ _ _ (fun j => bid_term (bids j) (feeder_lmp M lmp j))
      (fun j => range (bids j))).
    split; [exact allowed|]. intros [g' p'].
    rewrite <- !iso_lagrangian_splits. apply (least (g', p')).
  Qed.

  Lemma ideal_terms_are_least {lmp dlmp g p x} :
    minimises (lagrangian (ideal M) (lmp, dlmp)) (limits (ideal M)) (g, p, x) ->
    minimises (grid_term M lmp) (grid_limits M) g /\
    every (feeders M) (fun j => minimises
      (lagrangian (pricing_of M lmp j) (dlmp j)) (limits (pricing_of M lmp j)) (x j, p j)).
  Proof.
    intros [allowed least].
    apply (separable _ _ _ (fun j => lagrangian (pricing_of M lmp j) (dlmp j))
      (fun j => limits (pricing_of M lmp j)) g (fun j => (x j, p j))).
    split; [exact allowed|]. intros [g' z] [grid each].
    specialize (least (g', fun j => snd (z j), fun j => fst (z j))).
    rewrite !ideal_lagrangian_splits in least. eapply Rle_trans; [apply least|].
    - split; [assumption|]. intros j below. generalize (each j below). now destruct (z j).
    - apply Rplus_le_compat_l, sum_le. intros j _. destruct (z j). apply Rle_refl.
  Qed.
End Connected.

Section OneFeeder.
  Context {F B} (exact : exact_bid F B) {lmp p : R} {x} (dispatched : solves (dso_dispatch F p) x).

  Lemma best_export_iff_solves_pricing :
    minimises (bid_term B lmp) (range B) p <-> solves (dso_pricing F lmp) (x, p).
  Proof.
    pose proof (bid_eq_cost exact dispatched) as at_bid. unfold bid_term. split; intros [_ least].
    - split; [exact (proj1 dispatched)|]. intros [y q] delivers.
      generalize (least q (proj1 exact q y delivers)) (bid_le_cost (p := q) exact delivers).
      simpl. lra.
    - split; [exact (proj1 exact p x (proj1 dispatched))|]. intros q in_range.
      destruct (proj2 exact q in_range) as (y & [delivers _] & <-).
      generalize (least (y, q) delivers). simpl. lra.
  Qed.
End OneFeeder.

Section BothMarkets.
  Context {M bids} (sited : connected M) (exact : exact_bids M bids).

  Lemma ideal_prices_are_coordinated lmp dlmp :
    are_prices (ideal M) (lmp, dlmp) -> coordinated_prices M bids (lmp, dlmp).
  Proof.
    intros ([[g p] x] & optimal & least).
    destruct (ideal_terms_are_least sited least) as [grid each].
    pose proof (ideal_solves_dsos optimal) as dispatched.
    assert (priced : every (feeders M) (fun j => solves (pricing_of M lmp j) (x j, p j))).
    { intros j below.
      exact (lagrangian_minimiser_solves (pricing_balances _ _) (z := (x j, p j))
        (proj1 (dispatched j below)) (each j below)). }
    split.
    - destruct (ideal_solves_iso exact optimal) as [awards cheapest].
      exists (g, p). split; [exact (conj awards cheapest)|]. split; [apply awards|].
      intros [g' p'] [? ?]. rewrite !(iso_lagrangian_splits sited).
      apply Rplus_le_compat; [now apply grid|]. apply sum_le. intros j below.
      apply (best_export_iff_solves_pricing (exact j below) (dispatched j below)); auto.
      exact (priced j below).
    - intros j below. exists (x j, p j). exact (conj (priced j below) (each j below)).
  Qed.

  Lemma coordinated_prices_are_ideal lmp dlmp :
    coordinated_prices M bids (lmp, dlmp) -> are_prices (ideal M) (lmp, dlmp).
  Proof.
    intros [valid_lmp valid_dlmp]. pose proof valid_lmp as ([g p] & cleared & _).
    destruct (iso_terms_are_least sited cleared valid_lmp) as [grid each].
    destruct (dsos_can_solve exact (proj1 (proj1 cleared))) as [x dispatched].
    pose proof (coordinated_is_ideal exact (conj cleared dispatched)) as optimal.
    exists (g, p, x). split; [assumption|]. split; [apply optimal|].
    intros [[g' p'] x'] [? other_limits]. rewrite !(ideal_lagrangian_splits sited).
    apply Rplus_le_compat; [now apply grid|]. apply sum_le. intros j below.
    apply (optimum_minimises_lagrangian (pricing_balances _ _)).
    - apply (best_export_iff_solves_pricing (exact j below) (dispatched j below)), each, below.
    - exact (valid_dlmp j below).
    - exact (other_limits j below).
  Qed.
End BothMarkets.

Theorem theorem_2_proof : theorem_2.
Proof.
  intros M bids sited exact [lmp dlmp].
  split; [now apply coordinated_prices_are_ideal | now apply ideal_prices_are_coordinated].
Qed.

Theorem unique_payments_are_identical_proof : unique_payments_are_identical.
Proof.
  intros M bids payment only sited exact unique dispatch prices ? ?. apply unique.
  - now apply (theorem_1_proof M bids exact).
  - now apply (theorem_2_proof M bids sited exact).
Qed.

Theorem lmp_is_subgradient_proof : lmp_is_subgradient.
Proof.
  intros M bids g p lmp sited cleared valid j below q in_range.
  destruct (iso_terms_are_least sited cleared valid) as [_ each].
  generalize (proj2 (each j below) q in_range). unfold bid_term, feeder_lmp. lra.
Qed.
