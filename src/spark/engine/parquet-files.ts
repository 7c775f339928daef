/** Finds the Parquet files whose values Spark can take as they are. */
import { typeName } from '../../core/ddl.js';
import { SiltError } from '../../core/errors.js';
import { groupBy } from '../../core/group-by.js';
import { type Field, type Schema, structOf } from '../../core/types.js';
import type { Job } from '../../engine/job.js';
import { conforms } from '../../formats/records/parquet/conform.js';
import { copyFooter } from '../../parquet/footer.js';
import { parquetSchema } from '../../parquet/schema.js';
import { FILE, quoteName, readFiles, select, type SparkRelation, spellSchema, spellType } from '../connect/plans.js';
import { type Offer, type Share, withAnswers } from './share.js';
import type { TextContext } from './text-files.js';
import { allOf, conform, soundness } from './values.js';

export async function shareParquetFiles(context: TextContext, offers: readonly Offer[]): Promise<Share[]> {
  const described: (Offer & { own: Schema })[] = [];
  for (const offer of offers) {
    const own = await schemaOf(context.job, offer);
    if (own) described.push({ ...offer, own });
  }
  const shares: Share[] = [];
  for (const group of groupBy(described, ({ own }) => typeName(structOf(own)))) {
    const share = await shareAlike(context, group, group[0].own);
    if (share) shares.push(share);
  }
  return shares;
}

async function schemaOf(job: Job, { input }: Offer): Promise<Schema | undefined> {
  const footer = await copyFooter(job, input.end, input.read);
  try {
    return footer === undefined ? undefined : await parquetSchema(job, footer, input.path);
  } catch (error) {
    // The embedded decoder puts the reason on the file's receipt.
    if (error instanceof SiltError && ['corrupt', 'invalid', 'unsupported'].includes(error.kind)) return undefined;
    throw error;
  }
}

async function shareAlike(
  { cluster, root, settings }: TextContext,
  offers: readonly Offer[],
  own: Schema,
): Promise<Share | undefined> {
  const sources = root.list.map((member) => own.filter(({ name }) => root.find(name) === member));
  const ignoredFields = own.filter(({ name }) => !root.find(name)).map(({ name }) => name);
  const fits = root.list.every(({ slot }, i) => {
    const [source, twin] = sources[i];
    return source ? !twin && conforms(source.type, slot, settings.times.zone.isUtc) : slot.nullable;
  });
  const read = sources.flat();
  if (!fits || read.length === 0 || (ignoredFields.length > 0 && settings.evolution !== 'none')) return undefined;

  const valueOf = ({ type }: Field, i: number): string =>
    sources[i].length > 0
      ? conform(quoteName(sources[i][0].name), sources[i][0].type, type)
      : `CAST(NULL AS ${spellType(type)})`;
  const rowsOf = (some: readonly Offer[]): SparkRelation => {
    const files = readFiles(
      'parquet',
      spellSchema(read),
      some.map(({ location }) => location),
    );
    const columns = root.schema.map((each, i) => `${valueOf(each, i)} AS c${i}`);
    return select(`SELECT ${FILE}, ${columns} FROM files`, { files });
  };
  const isSound = allOf(root.schema.flatMap(({ type, nullable }, i) => soundness(`c${i}`, type, nullable)));
  const query = `SELECT ${FILE} AS uri, count(*) AS rows FROM input GROUP BY ${FILE} HAVING bool_and(${isSound})`;
  const counts = await cluster.collect<{ uri: string; rows: number }>(select(query, { input: rowsOf(offers) }));
  const taken = withAnswers(offers, counts);
  if (taken.length === 0) return undefined;
  const files = taken.map(([{ index, input }, { uri, rows }]) => {
    return { index, uri, rows, cursor: { offset: input.end, line: rows, state: { format: 'parquet' } } };
  });
  return { files, rows: rowsOf(taken.map(([offer]) => offer)), ignoredFields };
}
