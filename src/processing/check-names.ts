/** Checks a query as far as is possible before the source's schema is known. */
import { suggestion } from '../core/suggest.js';
import type { ExprOf } from '../dialect/ast.js';
import { sqlError } from '../dialect/errors.js';
import { FUNCTIONS } from '../dialect/functions/library.js';
import { findSources } from '../dialect/query/sources.js';
import { parseWindow } from '../dialect/time-window.js';
import { aggregateFunction } from './operators/accumulators.js';
import { isAggregateCall, isWindow } from './operators/grouping.js';
import type { StaticTables } from './query/static-tables.js';
import { inputIndex, type Step, stepsOf } from './query/steps.js';
import { queryOfStep } from './query/translator.js';
import { nodesOf } from './query/trees.js';

/** Refuses functions and tables that do not exist. */
export async function checkNames(root: Step, statics: StaticTables): Promise<void> {
  for (const step of stepsOf(root).filter((each) => each.kind === 'select')) {
    for (const node of nodesOf(step.select)) if (node.kind === 'call') checkCall(node);
    for (const [source, filter] of findSources(queryOfStep(step), { now: 0, params: {}, database: 'default' })) {
      if (inputIndex(source) === undefined) await statics.resolve(source, filter);
    }
  }
}

function checkCall(call: ExprOf<'call'>): void {
  const { name, at } = call;
  if (isWindow(call)) parseWindow(call);
  else if (isAggregateCall(call)) aggregateFunction(call);
  else if (!FUNCTIONS.has(name) && name !== 'input_file_name') {
    const message = `The function ${name} does not exist.${suggestion(name, FUNCTIONS.keys())}`;
    throw sqlError('UNRESOLVED_ROUTINE', message, at);
  }
}
