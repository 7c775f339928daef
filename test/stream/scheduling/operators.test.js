import { lastValueFrom, of, Subject, throwError } from 'rxjs';
import t from 'tap';
import { Mutex } from '#silt/core/async.js';
import { finallyAwait, oneAtATime, underLock } from '#silt/stream/scheduling/operators.js';

function record(observable) {
  const seen = [];
  observable.subscribe({
    next: (value) => seen.push(value),
    error: (error) => seen.push(error.message),
    complete: () => seen.push('complete'),
  });
  return seen;
}

/** Runs `oneAtATime` over an input and pieces of work that the test drives. */
function driven() {
  const [input, runs] = [new Subject(), []];
  const work = (ending) => runs[runs.push({ ending, output: new Subject() }) - 1].output;
  return { input, runs, seen: record(input.pipe(oneAtATime(work))) };
}

t.test('oneAtATime makes one further run of all the values that arrive during a run', async (t) => {
  const { input, runs } = driven();
  for (let i = 0; i < 5; i++) input.next();
  t.equal(runs.length, 1);
  runs[0].output.complete();
  runs[1].output.complete();
  t.equal(runs.length, 2);
});

t.test('oneAtATime passes on the output of the running work before a failure, and starts no more', async (t) => {
  const { input, runs, seen } = driven();
  input.next();
  input.next();
  input.error(new Error('failed'));
  t.same([runs[0].ending.aborted, seen], [true, []]);
  runs[0].output.next('batch');
  runs[0].output.complete();
  t.same([runs.length, seen], [1, ['batch', 'failed']]);
});

t.test('finallyAwait runs the cleanup once, before the completion or the failure', async (t) => {
  t.same(record(of(1).pipe(finallyAwait(of('cleanup')))), [1, 'cleanup', 'complete']);
  t.same(record(throwError(() => new Error('failed')).pipe(finallyAwait(of('cleanup')))), ['cleanup', 'failed']);
});

t.test('underLock tells its subscriber before the next holder of the lock runs', async (t) => {
  const lock = new Mutex();
  const values = underLock(lock, async function* () {
    yield 'opened';
  });
  const seen = record(values);
  t.equal(await lock.run(async () => seen[0]), 'opened');
  t.equal(await lastValueFrom(values), 'opened');
});
