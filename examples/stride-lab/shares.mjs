// Compares each process's share of the work with its share of the tickets.

/** A share that is off by this much or less earns all the points. They fall to none at `NO_POINTS`. */
const ALL_POINTS = 0.04;
const NO_POINTS = 0.15;

const sum = (numbers) => numbers.reduce((total, each) => total + each, 0);
const percent = (share) => `${Math.round(100 * share)}%`;

export default function check({ output, counts }) {
  const lines = [...output.matchAll(/^tickets (\d{1,9}) work (\d{1,9})$/gm)];
  const [tickets, work] = [1, 2].map((column) => lines.map((line) => Number(line[column])));
  // A checker must cope with any output, because an error leaves the student without a score.
  if (lines.length !== counts.fork || sum(tickets) === 0 || sum(work) === 0)
    return { score: 0, message: 'not every process reported its work' };

  const shares = tickets.map((held, i) => ({ held, due: held / sum(tickets), got: work[i] / sum(work) }));
  const worst = Math.max(...shares.map(({ due, got }) => Math.abs(got - due)));
  const score = Math.min(1, Math.max(0, (NO_POINTS - worst) / (NO_POINTS - ALL_POINTS)));
  return {
    score: Math.round(100 * score) / 100,
    message: shares
      .map(({ held, due, got }) => `${held} tickets got ${percent(got)} of the CPU, and should get ${percent(due)}`)
      .join('\n'),
  };
}
