import { mkdtempSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { startPeer } from '../../interop/support/peers.js';
import { startSilt } from './silt.js';
import { generate, WORKLOADS } from './workloads.js';

const MAX_RUNS = 3;
/** No further run starts once a contender has used this much time. */
const REPEAT_BUDGET_MS = 8000;

/** A Python process in which everything from bench/peers/MODULE.py is in scope. */
export async function startPython(module, env = {}) {
  const peer = startPeer();
  const folder = join(import.meta.dirname, '..', 'peers');
  await peer.run(`import os, sys; os.environ.update(env); sys.path.insert(0, folder); from ${module} import *`, {
    folder,
    env,
  });
  return peer;
}

/** What outlives a case: generated inputs, remembered measurements and the warm JVM. */
export class Shared {
  cache = new Map();
  spark;

  constructor(settings) {
    Object.assign(this, settings);
  }

  async close() {
    await this.spark?.close();
    this.spark = undefined;
  }
}

/** What a case's `run` is given. Folders and processes that it asks for end with the case. */
export class Bench {
  results = { figures: [], targets: [] };
  #shared;
  #cleanups = [];

  constructor(shared) {
    this.#shared = shared;
    this.scale = shared.scale;
  }

  /** A count of things at the run's scale. */
  scaled(count, atLeast = 1) {
    return Math.max(atLeast, Math.round(count * this.scale));
  }

  /** Whether the run includes `spark`, `delta-rs` or `floor`. */
  wants(peer) {
    return this.#shared.peers.includes(peer);
  }

  defer(cleanup) {
    this.#cleanups.push(cleanup);
  }

  /** A new empty folder. */
  folder() {
    const folder = mkdtempSync(join(this.#shared.work, 'case-'));
    this.defer(() => rmSync(folder, { recursive: true, force: true, maxRetries: 3 }));
    return folder;
  }

  /** Computes something once for all the cases of a run. */
  once(key, compute) {
    if (!this.#shared.cache.has(key)) this.#shared.cache.set(key, compute());
    return this.#shared.cache.get(key);
  }

  /**
   * A shared, read-only folder of `bulk`, `swarm` or `trickle` input, and what a correct table holds:
   * `{folder, format, files, rows, idSum, bytes, perTrigger, schema}`. `shape` may set `files` and `format: 'csv'`.
   */
  workload(name, shape = {}) {
    const spec = { format: 'json', ...WORKLOADS[name], files: this.scaled(WORKLOADS[name].files), ...shape };
    return this.once(JSON.stringify(spec), () => generate(mkdtempSync(join(this.#shared.work, `${name}-`)), spec));
  }

  /** Enough of a workload to make each contender load the code that it will use: one file, or for swarm one batch. */
  warmUp(name, shape) {
    return this.workload(name, { ...shape, files: name === 'swarm' ? WORKLOADS.swarm.perTrigger : 1 });
  }

  /** Starts `silt serve` with this configuration, on a new data folder unless it names one. */
  async silt(config = {}, env = {}) {
    const daemon = await startSilt(this.folder(), config, env);
    this.defer(() => daemon.stop());
    return daemon;
  }

  /**
   * Runs Python with `spark` and the helpers of peers/spark_peer.py in scope, and returns its `result`.
   * Cases share one JVM, so its start is never timed and its compiler stays warm.
   */
  async spark(code, args) {
    this.#shared.spark ??= await startPython('spark_peer');
    return this.#shared.spark.run(code, args);
  }

  /** Runs Python in a new process with the helpers of peers/deltars_peer.py in scope, and returns its `result`. */
  async deltaRs(code, args) {
    const peer = await startPython('deltars_peer');
    return peer.run(code, args).finally(() => peer.close());
  }

  /** Repeats a measurement that returns `{seconds, …}` while time allows, and gives the median run. */
  async median(measure, maxRuns = MAX_RUNS) {
    const runs = [];
    const began = performance.now();
    do runs.push(await measure());
    while (runs.length < maxRuns && performance.now() - began < REPEAT_BUDGET_MS);
    return medianOf(runs);
  }

  /** Gives each measurement's median run. They take turns, for a close race on a machine whose speed drifts. */
  async inTurns(measures, rounds = 5) {
    const runs = measures.map(() => []);
    for (let round = 0; round < rounds; round++) {
      for (const [index, measure] of measures.entries()) runs[index].push(await measure());
    }
    return runs.map(medianOf);
  }

  /** Reports a measured value. */
  figure(label, value, unit) {
    this.results.figures.push({ label, value, unit });
  }

  /** Reports a ratio, or a value with a `unit`, against `atLeast` or `atMost`. */
  target(label, value, { atLeast, atMost, unit = '×' }) {
    const met = atLeast === undefined ? value <= atMost : value >= atLeast;
    this.results.targets.push({ label, value, unit, atLeast, atMost, met });
  }

  async close() {
    for (const cleanup of this.#cleanups.reverse()) await cleanup();
  }
}

function medianOf(runs) {
  return runs.toSorted((a, b) => a.seconds - b.seconds)[(runs.length - 1) >> 1];
}

/** The seconds that `work` takes. */
export async function timed(work) {
  const began = performance.now();
  await work();
  return (performance.now() - began) / 1000;
}

/** The nearest-rank percentile, for a fraction from 0 to 1. */
export function percentile(values, fraction) {
  return values.toSorted((a, b) => a - b)[Math.max(0, Math.ceil(values.length * fraction) - 1)];
}
