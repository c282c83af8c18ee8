(* Linear markets have prices. Strong duality gives each DSO its D-LMPs in (4). It gives the ISO its
   LMPs in (1), with the feeders' balances counted among the limits. Theorem 2 joins the two. *)

Require Export Prices LinearBids.
Require Cantor.

Lemma prices_from_bound {Point Prices} {P : @Problem Point Prices} {z prices} :
  balances_cost_nothing P -> feasible P z ->
  (forall other, limits P other -> cost P z <= lagrangian P prices other) -> are_prices P prices.
Proof.
  intros free point bound.
  assert (least : minimises (lagrangian P prices) (limits P) z).
  { split; [apply point|]. now rewrite (lagrangian_is_cost free prices point). }
  exists z. exact (conj (lagrangian_minimiser_solves free point least) least).
Qed.

(** * D-LMPs *)

Section OneFeeder.
  Context {F} (linear : linear_feeder F).

  Lemma node_surplus_affine {decisions export} : affine_map decisions -> affine export ->
    every (nodes F) (fun n => affine (fun v => node_surplus F (decisions v) (export v) n)).
  Proof.
    intros each ? n below. unfold node_surplus. by_shape.
    exact (affine_compose _ _ (proj2 (proj2 linear) n below) each).
  Qed.

  Lemma pricing_has_prices lmp z :
    solves (dso_pricing F lmp) z -> exists dlmp, are_prices (dso_pricing F lmp) dlmp.
  Proof.
    intros [point least]. set (P := dso_pricing F lmp) in *.
    pose (surplus (z : Vector * R) := node_surplus F (fst z) (snd z)).
    assert (decisions : affine_map (after 1)) by (intros i; apply affine_coordinate).
    destruct (strong_duality_by_layout (fun v => (after 1 v, v 0%nat))
      (cost P) (limits P) (nodes F) surplus) with (z := z) (bound := cost P z)
      as ([x p] & dlmp & best & bound).
    - intros [x p]. now exists (fun i => match i with O => p | S i => x i end).
    - split; [|split].
      + simpl. by_shape. apply affine_compose; [apply linear | assumption].
      + apply (polyhedral_compose (feeder_limits F)); [apply linear | assumption].
      + exact (node_surplus_affine decisions (affine_coordinate 0)).
    - destruct z. exact point.
    - intros [x p]. exact (least (x, p)).
    - exists dlmp. apply (prices_from_bound (z := (x, p)) (pricing_balances F lmp) best).
      intros [y q]. exact (bound (y, q)).
  Qed.
End OneFeeder.

Theorem every_lmp_extends_to_ideal_prices_proof : every_lmp_extends_to_ideal_prices.
Proof.
  intros M bids lmp sited linear exact valid. pose proof valid as ([g p] & cleared & _).
  destruct (iso_terms_are_least sited cleared valid) as [_ best_export].
  destruct (dsos_can_solve exact (proj1 (proj1 cleared))) as [x dispatched].
  destruct (choose_each origin (feeders M) (fun j => are_prices (pricing_of M lmp j)))
    as [dlmp priced].
  { intros j below. apply (pricing_has_prices (linear j below) _ (x j, p j)).
    apply (best_export_iff_solves_pricing (exact j below) (dispatched j below)).
    exact (best_export j below). }
  exists dlmp. rewrite <- (theorem_2_proof M bids sited exact). now repeat split.
Qed.

(** * LMPs *)

(* One vector holds endless parts: here the grid's decisions, the exports and each feeder's. *)
Definition part (k : nat) (v : Vector) : Vector := fun i => v (Cantor.to_nat (k, i)).
Definition read_market (v : Vector) := (part 0 v, part 1 v, fun j => part (2 + j) v).

Lemma part_affine k : affine_map (part k).
Proof. intros i. apply affine_coordinate. Qed.

Lemma read_market_onto z : exists v, read_market v = z.
Proof.
  destruct z as [[g p] x].
  pose (parts k := match k with 0 => g | 1 => p | S (S j) => x j end%nat).
  pose (v n := let '(k, i) := Cantor.of_nat n in parts k i).
  assert (each : forall k, part k v = parts k).
  { intros k. extensionality i. unfold part, v. now rewrite Cantor.cancel_of_to. }
  exists v. unfold read_market. rewrite !each. f_equal. extensionality j. apply each.
Qed.

Section LinearMarket.
  Context {M} (linear : linear_market M).

  Definition all_but_buses '(g, p, x) :=
    grid_limits M g /\
    every (feeders M) (fun j => feasible (dso_dispatch (feeder M j) (p j)) (x j)).

  Definition surplus_at_buses (z : Vector * Vector * (nat -> Vector)) :=
    let '(g, p, _) := z in bus_surplus M g p.

  Lemma ideal_feasible_iff z :
    feasible (ideal M) z <-> all_but_buses z /\ agree (buses M) (surplus_at_buses z) origin.
  Proof.
    destruct z as [[g p] x]. split.
    - intros point. split; [split|]; try apply point. intros j. exact (feeder_feasible point).
    - intros [[? each] ?]. repeat split; try assumption; intros j below; apply (each j below).
  Qed.

  Lemma ideal_is_linear_program :
    linear_program (fun v => cost (ideal M) (read_market v))
      (fun v => all_but_buses (read_market v))
      (buses M) (fun v => surplus_at_buses (read_market v)).
  Proof.
    destruct linear as ((grid_cost & grid_rows & grid_buses) & _ & each). split; [|split].
    - apply affine_plus; [exact (affine_compose _ _ grid_cost (part_affine 0))|].
      apply affine_sum. intros j below.
      apply affine_compose; [apply (each j below) | apply part_affine].
    - apply polyhedral_and; [exact (polyhedral_compose _ _ grid_rows (part_affine 0))|].
      apply polyhedral_every. intros j below. destruct (each j below) as [one _].
      apply polyhedral_and.
      + apply (polyhedral_compose (feeder_limits _)); [apply one | apply part_affine].
      + apply polyhedral_every. intros n ?. apply polyhedral_eq; [|apply affine_constant].
        now apply (node_surplus_affine one (part_affine (2 + j)) (part_affine 1 j)).
    - intros b below.
      apply affine_plus; [exact (affine_compose _ _ (grid_buses b below) (part_affine 0))|].
      apply affine_sum. intros j _. apply affine_if; [apply part_affine | apply affine_constant].
  Qed.

  Lemma ideal_cost_is_bounded :
    exists bound, forall z, feasible (ideal M) z -> bound <= cost (ideal M) z.
  Proof.
    destruct linear as (_ & [grid_bound grid] & each).
    destruct (choose_each 0 (feeders M) (fun j bound => forall p x,
      feasible (dso_dispatch (feeder M j) p) x -> bound <= aggregator_cost (feeder M j) x))
      as [bounds bounded].
    { intros j below. destruct (each j below) as (_ & bound & ? & holds).
      exists bound. apply holds. }
    exists (grid_bound + sum (feeders M) bounds). intros [[g p] x] point.
    apply Rplus_le_compat; [apply grid, point|].
    apply sum_le. intros j below. exact (bounded j below _ _ (feeder_feasible point below)).
  Qed.

  Lemma exact_bids_exist : exists bids, exact_bids M bids.
  Proof.
    apply (choose_each {| range _ := False; bid_cost _ := 0 |} _ (fun j => exact_bid (feeder M j))).
    intros j below. apply exact_bid_exists_proof; now apply linear.
  Qed.

  Lemma iso_has_prices {bids z} :
    exact_bids M bids -> feasible (ideal M) z -> exists lmp, are_prices (iso M bids) lmp.
  Proof.
    intros exact point. destruct ideal_cost_is_bounded as [bound bounded].
    destruct (strong_duality_by_layout _ _ _ _ _ read_market_onto ideal_is_linear_program z bound)
      as ([[g p] x] & lmp & best%ideal_feasible_iff & least).
    { now apply ideal_feasible_iff. }
    { intros other ?%ideal_feasible_iff. auto. }
    exists lmp. apply (prices_from_bound (iso_balances M bids) (iso_feasible exact best)).
    intros [g' p'] allowed. destruct (dsos_can_solve exact allowed) as [x' dispatched].
    apply (Rle_trans _ _ _ (iso_cost_le exact best)).
    unfold lagrangian. rewrite (iso_cost_eq exact g' dispatched). apply (least (g', p', x')).
    split; [apply allowed|]. intros j below. apply (dispatched j below).
  Qed.
End LinearMarket.

Theorem feasible_linear_markets_clear_proof : feasible_linear_markets_clear.
Proof.
  intros M sited linear [z point].
  destruct (exact_bids_exist linear) as [bids exact].
  destruct (iso_has_prices linear exact point) as [lmp valid].
  destruct (every_lmp_extends_to_ideal_prices_proof M bids lmp) as (dlmp & ? & priced); auto.
  { intros j below. now apply linear. }
  pose proof priced as (dispatch & optimal & _).
  exists bids, dispatch, (lmp, dlmp). rewrite (theorem_1_proof M bids exact). tauto.
Qed.
