import { arrayOf, field, INTEGER, STRING, structOf } from '../core/types.js';
import { pathList } from '../engine/file-list.js';
import type { Job } from '../engine/job.js';
import { sql } from '../relation/relation.js';

/** A node of a Parquet file's schema. */
export interface ParquetNode {
  name: string;
  id: number | null;
  repeated: boolean;
  /** `LIST`, `MAP`, `UTF8` and so on. */
  annotation: string | null;
  physicalType: string | null;
  children: ParquetNode[];
}

type Element = [string, number | null, string | null, string | null, string | null, number | null];

const ELEMENT = structOf([STRING, INTEGER, STRING, STRING, STRING, INTEGER].map((type, i) => field(`e${i}`, type)));
const RESULT = [field('elements', arrayOf(ELEMENT)), field('paths', arrayOf(STRING))];

/** Lets files that were inspected at different times share one root, and so one scan. */
const interned = new Map<string, WeakRef<ParquetNode>>();
const MAX_INTERNED = 1000;

/** The schema of each file, from its footer. Files with equal schemas get the same object. */
export async function readLayouts(job: Job, paths: readonly string[]): Promise<ParquetNode[]> {
  if (paths.length === 0) return [];
  const found = await job.collect({
    schema: RESULT,
    sql: sql`SELECT elements, list(file_name) FROM (
      SELECT file_name, list({e0: name, e1: field_id, e2: repetition_type, e3: converted_type, e4: type,
        e5: num_children} ORDER BY column_id) AS elements
      FROM parquet_schema(${pathList([...new Set(paths)])}) GROUP BY file_name) GROUP BY elements`,
  });
  const layouts = new Map<string, ParquetNode>();
  for (const [elements, files] of found as [Element[], string[]][]) {
    const root = intern(elements);
    for (const file of files) layouts.set(file, root);
  }
  return paths.map((path) => layouts.get(path) as ParquetNode);
}

function intern(elements: Element[]): ParquetNode {
  const key = JSON.stringify(elements);
  const root = interned.get(key)?.deref() ?? toTree(elements.values());
  if (interned.size >= MAX_INTERNED) interned.clear();
  interned.set(key, new WeakRef(root));
  return root;
}

function toTree(elements: Iterator<Element>): ParquetNode {
  const [name, id, repetition, annotation, physicalType, count] = elements.next().value as Element;
  const children = Array.from({ length: count ?? 0 }, () => toTree(elements));
  return { name, id, repeated: repetition === 'REPEATED', annotation, physicalType, children };
}

/** The element of a list, by the format's rules for the two-level lists of old writers. */
export function elementOf(list: ParquetNode): ParquetNode | undefined {
  if (list.repeated && list.annotation !== 'LIST') return { ...list, repeated: false };
  const [inner] = list.children;
  if (list.annotation !== 'LIST' || !inner) return undefined;
  const wraps = inner.children.length === 1 && inner.name !== 'array' && inner.name !== `${list.name}_tuple`;
  return wraps ? inner.children[0] : { ...inner, repeated: false };
}
