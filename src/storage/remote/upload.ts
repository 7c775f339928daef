import { randomUUID } from 'node:crypto';
import { codeOf, SiltError, unless } from '../../core/errors.js';
import type { Bytes, Location, PutOutcome } from '../store.js';
import type { Upload, Write } from './bucket.js';
import type { Attempt, Requests } from './requests.js';

/** S3 takes at most 10,000 parts of at least 5 MiB. The size doubles every 2,000 parts, which is enough for 480 GiB. */
const PART_BYTES = 8 << 20;
const PARTS_PER_SIZE = 2000;
const PARTS_IN_FLIGHT = 4;

/** Writes one object: bytes in memory and short streams by one request, longer streams in parts. */
export async function upload(
  requests: Requests,
  { location, key, ifAbsent }: { location: Location; key: string; ifAbsent: boolean },
  source: Bytes,
): Promise<PutOutcome> {
  const write: Write = { key, ifAbsent, writeId: randomUUID() };
  const send = <T>(call: (attempt: Attempt) => Promise<T>, uploadBytes?: number): Promise<T> =>
    requests.send({ operation: 'write', location, uploadBytes }, call);

  /** Sends the request that makes the object appear. */
  const finish = async (call: (attempt: Attempt) => Promise<void>, bytes?: number): Promise<PutOutcome> => {
    let attempts = 0;
    try {
      await send((attempt) => ((attempts = attempt.number), call(attempt)), bytes);
      return 'written';
    } catch (error) {
      const code = codeOf(error);
      // If an earlier attempt succeeded but its answer was lost, the retry fails its condition or finds its upload
      // gone. The write id tells whether the object is ours.
      if (attempts > 1 && (code === 'FILE_CHANGED' || code === 'FILE_NOT_FOUND')) {
        const head = requests.send({ operation: 'stat', location }, ({ bucket, signal }) => bucket.head(key, signal));
        if ((await unless(['FILE_NOT_FOUND'], head))?.writeId === write.writeId) return 'written';
      }
      if (code === 'FILE_CHANGED' && ifAbsent) return 'exists';
      if (code !== 'FILE_NOT_FOUND') throw error;
      throw new SiltError('transient', 'STORAGE_FAILED', `Cannot write ${location}: the store dropped the upload`);
    }
  };
  const putWhole = (bytes: Uint8Array): Promise<PutOutcome> =>
    finish(({ bucket, signal }) => bucket.put(write, bytes, signal), bytes.length);

  if (source instanceof Uint8Array) return putWhole(source);
  const parts = partsOf(source);
  const inFlight: Promise<void>[] = [];
  let part = await parts.next();
  if (part.done) return putWhole(part.value);
  let pending: Upload | undefined;
  try {
    const started = (pending = await send(({ bucket, signal }) => bucket.begin(write, signal)));
    const sendPart = (number: number, bytes: Uint8Array): void => {
      inFlight.push(send(({ signal }) => started.part(number, bytes, signal), bytes.length));
      // The part is awaited later. Until then, its failure must not count as an unhandled rejection.
      inFlight.at(-1)?.catch(() => undefined);
    };
    let number = 1;
    for (; !part.done; part = await parts.next()) {
      sendPart(number++, part.value);
      if (inFlight.length === PARTS_IN_FLIGHT) await inFlight.shift();
    }
    if (part.value.length > 0) sendPart(number, part.value);
    await Promise.all(inFlight);
    const outcome = await finish(({ signal }) => started.complete(signal));
    if (outcome === 'written') pending = undefined;
    return outcome;
  } finally {
    await Promise.allSettled([parts.return(new Uint8Array()), ...inFlight]);
    const unfinished = pending;
    // Uploaded parts are billed until the upload is aborted. If the abort fails too, only the bucket's lifecycle rule
    // can remove them.
    if (unfinished) await send(({ signal }) => unfinished.abort(signal)).catch(() => undefined);
  }
}

/** Yields parts of equal size, as some compatible servers demand, and returns what is left over. */
async function* partsOf(source: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array, Uint8Array> {
  let held: Uint8Array[] = [];
  let [heldBytes, count] = [0, 0];
  for await (let chunk of source) {
    for (;;) {
      const missing = PART_BYTES * 2 ** Math.floor(count / PARTS_PER_SIZE) - heldBytes;
      if (chunk.length < missing) break;
      yield Buffer.concat([...held, chunk.subarray(0, missing)]);
      [held, heldBytes, count, chunk] = [[], 0, count + 1, chunk.subarray(missing)];
    }
    held.push(chunk);
    heldBytes += chunk.length;
  }
  return Buffer.concat(held);
}
