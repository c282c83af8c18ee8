// An ISO and a DSO for balanced feeders, in JavaScript, on HiGHS compiled to WebAssembly.
//
//   npm install
//   isodso conform -- node adapter.mjs

import { createInterface } from "node:readline";
import loadHighs from "highs";

const highs = await loadHighs();
const INFEASIBLE = { status: "infeasible" };

// A linear program. Variables and equations are numbered, so that ids never reach the LP text.
class Model {
  columns = [];
  rows = [];
  fixedCost = 0;

  variable(low = -Infinity, high = Infinity, price = 0) {
    return this.columns.push({ low, high, price }) - 1;
  }

  within(limit) {
    return limit === null ? this.variable() : this.variable(-limit, limit);
  }

  equation(rhs, ...terms) {
    return this.rows.push({ rhs, terms }) - 1;
  }

  add(row, coefficient, column) {
    this.rows[row].terms.push([coefficient, column]);
  }

  // Minimises weight * offers + price * x[column]. Returns null if infeasible.
  solve({ weight = 1, column = -1, price = 0 } = {}) {
    const sum = (terms) => terms.map(([a, j]) => `${a < 0 ? "-" : "+"} ${Math.abs(a)} x${j}`);
    const costs = this.columns.map((c, j) => [weight * c.price + (j === column ? price : 0), j]);
    const text = [
      "Minimize",
      ...sum(costs),
      "Subject To",
      ...this.rows.map(
        ({ rhs, terms }, i) => `r${i}: ${sum(terms.length ? terms : [[0, 0]]).join(" ")} = ${rhs}`,
      ),
      "Bounds",
      ...this.columns.map(({ low, high }, j) => `${low} <= x${j} <= ${high}`),
      "End",
    ];
    const result = highs.solve(text.join("\n"), { output_flag: false, presolve: "off" });
    if (result.Status === "Infeasible") return null;
    if (result.Status !== "Optimal") throw new Error(`HiGHS stopped with ${result.Status}`);
    const x = this.columns.map((_, j) => result.Columns[`x${j}`].Primal);
    const cost = x.reduce((total, mw, j) => total + mw * this.columns[j].price, this.fixedCost);
    return { x, cost, duals: result.Rows.map((row) => row.Dual) };
  }

  solveAt(column, value) {
    const free = this.columns[column];
    this.columns[column] = { ...free, low: value, high: value };
    const solution = this.solve();
    this.columns[column] = free;
    return solution;
  }
}

const byId = (items, value) => new Map(items.map((item) => [item.id, value(item)]));
const objectOf = (items, value) => Object.fromEntries(byId(items, value));
const signOf = (unit) => (unit.kind === "demand" ? -1 : 1);

function addOffer(model, offer) {
  const quantity = model.variable();
  const blocks = offer.blocks.map((b) => [-1, model.variable(0, b.mw, signOf(offer) * b.price)]);
  model.equation(offer.min_mw, [1, quantity], ...blocks);
  model.fixedCost += offer.min_cost;
  return quantity;
}

function feederModel(feeder) {
  const model = new Model();
  const squared = (pu, unlimited) => (pu === null ? unlimited : (pu * feeder.base_kv) ** 2);
  const nodes = byId(feeder.nodes, (node) => {
    const fixed = node.id === feeder.substation && feeder.substation_v_pu;
    const [low, high] = [fixed || node.v_min_pu, fixed || node.v_max_pu];
    const u = model.variable(squared(low, -Infinity), squared(high, Infinity));
    return { u, p: model.equation(node.load_mw), q: model.equation(node.load_mvar) };
  });

  // Lines may point either way, so the tree is walked from the substation.
  const reached = new Set([feeder.substation]);
  for (const id of reached) {
    for (const line of feeder.lines.filter(({ from, to }) => from === id || to === id)) {
      const other = line.from === id ? line.to : line.from;
      if (reached.has(other)) continue;
      reached.add(other);
      const [near, far] = [nodes.get(id), nodes.get(other)];
      const flows = { p: model.within(line.limit_mw), q: model.within(line.limit_mvar) };
      for (const [kind, flow] of Object.entries(flows)) {
        model.add(near[kind], -1, flow);
        model.add(far[kind], 1, flow);
      }
      const drop = [[2 * line.r_ohm, flows.p], [2 * line.x_ohm, flows.q]];
      model.equation(0, [1, far.u], [-(line.tap ** 2), near.u], ...drop);
    }
  }

  const quantities = byId(feeder.aggregators, (unit) => {
    const quantity = addOffer(model, unit);
    model.add(nodes.get(unit.node).p, signOf(unit), quantity);
    model.add(nodes.get(unit.node).q, signOf(unit) * unit.tan_phi, quantity);
    return quantity;
  });
  const exported = model.variable();
  model.add(nodes.get(feeder.substation).p, -1, exported);
  model.add(nodes.get(feeder.substation).q, -1, model.variable());
  return { model, nodes, quantities, exported };
}

function curve({ feeder }) {
  const { model, exported } = feederModel(feeder);
  const point = ({ x, cost }) => [x[exported], cost];
  const extremes = [1, -1].map((price) => model.solve({ weight: 0, column: exported, price }));
  if (extremes.includes(null)) return INFEASIBLE;
  const [first, last] = extremes.map(({ x }) => point(model.solveAt(exported, x[exported])));

  // Priced at a chord's slope, the optimum is the point farthest below that chord.
  function kinks(left, right) {
    const slope = (right[1] - left[1]) / (right[0] - left[0]);
    const middle = point(model.solve({ column: exported, price: -slope }));
    const depth = left[1] + slope * (middle[0] - left[0]) - middle[1];
    if (depth < 1e-8 * (1 + Math.abs(slope))) return [];
    return [...kinks(left, middle), middle, ...kinks(middle, right)];
  }
  const isFixed = last[0] - first[0] < 1e-9;
  return { status: "optimal", curve: isFixed ? [first] : [first, ...kinks(first, last), last] };
}

function settle({ feeder, mw, lmp }) {
  const { model, nodes, quantities, exported } = feederModel(feeder);
  const dispatch = model.solveAt(exported, mw);
  if (dispatch === null) return INFEASIBLE;
  const { duals } = model.solve({ column: exported, price: -lmp });
  const dlmp = objectOf(feeder.nodes, (node) => duals[nodes.get(node.id).p]);
  const aggregators = objectOf(feeder.aggregators, (unit) => {
    const quantity = dispatch.x[quantities.get(unit.id)];
    return { mw: quantity, payment: signOf(unit) * quantity * dlmp[unit.node] };
  });
  return { status: "optimal", dlmp, aggregators };
}

function asOffer({ id, bus, curve: points }) {
  const blocks = points.slice(1).map(([mw, cost], i) => {
    const width = mw - points[i][0];
    return { mw: width, price: (cost - points[i][1]) / width };
  });
  return { id, bus, min_mw: points[0][0], min_cost: points[0][1], blocks };
}

function clear({ transmission: grid, bids }) {
  const model = new Model();
  const buses = byId(grid.buses, (bus) => ({
    angle: model.variable(),
    balance: model.equation(bus.load_mw),
  }));
  for (const line of grid.lines) {
    const [from, to, flow] = [buses.get(line.from), buses.get(line.to), model.within(line.limit_mw)];
    model.add(from.balance, -1, flow);
    model.add(to.balance, 1, flow);
    const shift = (grid.base_mva * line.shift_deg * Math.PI) / 180;
    model.equation(shift, [1, from.angle], [-1, to.angle], [-line.x_pu, flow]);
  }
  const [generators, dsos] = [grid.generators, bids.map(asOffer)].map((units) =>
    units.map((unit) => {
      const quantity = addOffer(model, unit);
      model.add(buses.get(unit.bus).balance, 1, quantity);
      return { ...unit, quantity };
    }),
  );

  const solution = model.solve();
  if (solution === null) return INFEASIBLE;
  const lmp = objectOf(grid.buses, (bus) => solution.duals[buses.get(bus.id).balance]);
  const award = ({ quantity, bus }) => ({
    mw: solution.x[quantity],
    payment: solution.x[quantity] * lmp[bus],
  });
  return {
    status: "optimal",
    cost: solution.cost,
    lmp,
    generators: objectOf(generators, award),
    dsos: objectOf(dsos, award),
  };
}

const hello = () => ({
  protocol: 1,
  name: "JavaScript example",
  version: "1",
  ops: ["curve", "clear", "settle"],
  features: ["tap", "phase_shift", "islands"],
});

for await (const line of createInterface({ input: process.stdin })) {
  const request = JSON.parse(line);
  let reply;
  try {
    reply = { hello, curve, clear, settle }[request.op](request);
  } catch (error) {
    console.error(error);
    reply = { status: "error", message: String(error) };
  }
  console.log(JSON.stringify({ seq: request.seq, ...reply }));
}
