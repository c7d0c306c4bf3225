// Seeded demand, for an item that has a law and no history.

/** Uniform numbers between 0 and 1, from a counter whose bits are mixed. */
function uniforms(seed) {
  let counter = Math.imul(seed, 0x2c1b3c6d);
  return () => {
    let bits = (counter = (counter + 0x9e3779b9) | 0);
    bits = Math.imul(bits ^ (bits >>> 16), 0x85ebca6b);
    bits = Math.imul(bits ^ (bits >>> 13), 0xc2b2ae35);
    return (((bits ^ (bits >>> 16)) >>> 0) + 0.5) / 2 ** 32;
  };
}

function normal(uniform) {
  return Math.sqrt(-2 * Math.log(uniform())) * Math.cos(2 * Math.PI * uniform());
}

/** By the method of Marsaglia and Tsang, with a scale of 1. */
function gamma(uniform, shapeOf) {
  if (shapeOf < 1) return gamma(uniform, shapeOf + 1) * uniform() ** (1 / shapeOf);
  const centre = shapeOf - 1 / 3;
  for (;;) {
    const z = normal(uniform);
    const cube = (1 + z / Math.sqrt(9 * centre)) ** 3;
    const bound = (z * z) / 2 + centre * (1 - cube + Math.log(cube));
    if (cube > 0 && Math.log(uniform()) < bound) return centre * cube;
  }
}

/** Counts arrivals one by one, or for a large mean rounds a normal number. */
function poisson(uniform, mean) {
  if (mean > 1000) return Math.round(mean + Math.sqrt(mean) * normal(uniform));
  let count = 0;
  for (let time = -Math.log(uniform()); time < mean; time -= Math.log(uniform())) count++;
  return count;
}

function drawOne(uniform, { distribution, demand: mean, demand_sd: sd }) {
  const variance = sd * sd;
  if (!(mean > 0)) return 0;
  if (distribution === "normal") return Math.max(Math.round(mean + sd * normal(uniform)), 0);
  if (distribution === "gamma") {
    return Math.round(sd ? (gamma(uniform, mean ** 2 / variance) * variance) / mean : mean);
  }
  if (distribution === "poisson") return poisson(uniform, mean);
  // Steady demand is a nearly certain part plus a Poisson one. Lumpy demand is negative binomial.
  if (variance <= mean) {
    const certain = Math.floor(mean - variance);
    const chance = Math.sqrt(mean - variance - certain);
    return certain + (uniform() < chance) + poisson(uniform, mean - certain - chance);
  }
  const lumps = variance / mean - 1;
  return poisson(uniform, gamma(uniform, mean / lumps) * lumps);
}

/** Enough periods to show a few orders. A row always gets the same ones. */
function drawnDemand(item) {
  const cycle = (item.order_up_to_level - item.reorder_point) / item.demand;
  const length = Math.min(Math.max(Math.ceil(4 * (cycle + item.lead_time)), 52), 365);
  const uniform = uniforms(item.row);
  return Array.from({ length }, () => drawOne(uniform, item));
}
