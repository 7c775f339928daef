// These tests cover what interop/statements.test.js cannot compare with Spark: other products' forms, Silt's own rules, and messages.
import { cpSync, existsSync, readdirSync, rmSync, statSync, utimesSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import t from 'tap';
import { projectRoot } from '../support/folders.js';
import { plainResult, tempSql } from '../support/sql.js';

t.test('statements commit one by one, and a failure gives its position', async (t) => {
  const { rows, results } = await tempSql(t);
  const text = '%%sql\nCREATE TABLE t (id INT); -- one\nINSERT INTO t VALUES (1);\n  SELECT idd FROM t;\nDROP TABLE t';
  await t.rejects(rows(text), { code: /^UNRESOLVED_COLUMN/, details: { statementIndex: 2, line: 4, column: 10 } });
  await t.rejects(rows('INSERT INTO t VALUES (2); SELEC 1'), { details: { statementIndex: 1, line: 1, column: 27 } });
  await t.rejects(rows('SELECT 1;\n SELECT 1 / (id - 1) FROM t'), { code: 'DIVIDE_BY_ZERO', details: { line: 2 } });
  await t.rejects(rows('SELECT * FROM tt'), {
    kind: 'not-found',
    message: /Did you mean t\?/,
    details: { column: 15 },
  });
  await t.rejects(rows(' ; -- nothing'), { code: 'PARSE_EMPTY_STATEMENT' });
  t.strictSame(await results('ANALYZE TABLE t COMPUTE STATISTICS; SELECT sum(id) AS n FROM t'), [
    { columns: [], rows: [] },
    { columns: [{ name: 'n', type: 'bigint' }], rows: [[3]] },
  ]);
  t.strictSame(await rows("SET my.t = t;\nGO\nSELECT max(id), '${my.t} ${unset}' FROM ${my.t};\nGO"), [
    [2, 't ${unset}'],
  ]);
  await t.rejects(rows('SELECT 1;\n  SELECT idd FROM ${my.t}'), {
    details: { statementIndex: 1, line: 2, column: 10 },
  });
  await t.rejects(rows(`SET a = ${'x'.repeat(1e6)}; SELECT '${'${a}'.repeat(20)}'`), { code: 'QUERY_TOO_COMPLEX' });
  await t.rejects(rows('SET spark.sql.ansi.enabled = false'), { code: 'UNSUPPORTED_FEATURE', message: /ansi/ });
  await t.rejects(rows('SET spark.sql.sources.partitionOverwriteMode = some'), { message: /STATIC or DYNAMIC/ });
  await t.resolves(rows("SET spark.sql.shuffle.partitions = 8; SET TIME ZONE 'UTC'; USE CATALOG spark_catalog"));
});

t.test('CSV that read_files or OPENROWSET would misread is an error that names the file', async (t) => {
  const { lake, rows } = await tempSql(t);
  const rowset = (path, more = '') => rows(`SELECT * FROM OPENROWSET(BULK N'${path}', FORMAT = N'CSV'${more}) AS r`);
  lake.write('/h/1.csv', 'a,b\n1,2\n');
  lake.write('/h/2.csv', 'A, b\n3,4,\n');
  t.strictSame((await rowset('/h', ', HEADER_ROW = TRUE')).flat(), [1, 2, 3, 4]);
  lake.write('/h/3.csv', 'b,a\n20,10\n');
  const swapped = { code: 'MALFORMED_RECORD_IN_PARSING', message: /3\.csv: its header \(b, a\)/ };
  await t.rejects(rows("SELECT * FROM read_files('/h')"), swapped);
  await t.rejects(rowset('/h', ', HEADER_ROW = TRUE'), swapped);
  lake.write('/open.csv', '1,a\n2,"open\n3,c\n');
  await t.rejects(rowset('/open.csv'), { message: /open\.csv: a quote is never closed/ });
  lake.write('/wide.csv', '1,2\n3,4,5\n');
  await t.rejects(rowset('/wide.csv'), { message: /wide\.csv: .* more than the 2 fields .*3,4,5/ });
  await t.rejects(rowset('/h/1.csv', ", ROWTERMINATOR = '|'"), { message: /ROWTERMINATOR/ });
  for (const end of ['\\n', '\\r\\n', '0x0a'])
    t.equal((await rowset('/h/1.csv', `, ROWTERMINATOR = '${end}'`)).length, 2);
});

t.test("Synapse's GO needs no semicolon, and its functions are refused by name", async (t) => {
  const { rows, results } = await tempSql(t);
  const names = async (text) => (await results(text)).map(({ columns }) => columns.map(({ name }) => name).join());
  t.strictSame(await names('select 1\r\nGO\r\n\nselect 2 a\n GO '), ['1', 'a']);
  t.strictSame(await names('SELECT 1 AS\nGO\nFROM range(1); SELECT 2 GO'), ['GO', 'GO']);
  await t.rejects(rows('SELECT r.filename() FROM range(1) r'), { message: /function r\.filename/ });
});

t.test('files, as Databricks and Synapse name them', async (t) => {
  const { lake, rows, objects, results } = await tempSql(t);
  cpSync(join(projectRoot, 'test', 'fixtures', 'sql-inputs'), lake.host('/in'), { recursive: true });
  lake.write('/csv/a.csv', 'id,name\n1,"say ""hi"", twice"\n');
  lake.write('/csv/deep/b.csv.gz', gzipSync('id,name\r\n2,zipped\r\n'));
  t.strictSame(await rows("SELECT id, _metadata.file_name FROM read_files('/csv') ORDER BY 1"), [
    [1, 'a.csv'],
    [2, 'b.csv.gz'],
  ]);
  const options = "format => 'csv', header => true, schema => 'n DOUBLE, s STRING', pathGlobFilter => '*.gz'";
  t.strictSame(await objects(`SELECT * FROM read_files(:path, ${options})`, { params: { path: 'csv' } }), [
    { n: 2, s: 'zipped' },
  ]);
  await t.rejects(rows("SELECT * FROM read_files('/csv', heder => true)"), { message: /Did you mean header/ });

  const csv = (more, rest = '') =>
    objects(`SELECT * FROM OPENROWSET(BULK '/csv/*.csv', FORMAT = 'CSV', ${more}) ${rest} r`);
  const name = 'say "hi", twice';
  t.strictSame(await csv("PARSER_VERSION = '2.0', HEADER_ROW = TRUE"), [{ id: 1, name }]);
  t.strictSame(await csv("FIRSTROW = 2, FIELDTERMINATOR = '0x2c'"), [{ C1: 1, C2: name }]);
  t.strictSame(await csv('FIRSTROW = 2', 'WITH ([the text] VARCHAR(50) 2, n FLOAT 1)'), [{ 'the text': name, n: 1 }]);
  t.strictSame(await csv('HEADER_ROW = TRUE', 'WITH (NAME VARCHAR(50), absent INT)'), [{ NAME: name, absent: null }]);
  await t.rejects(csv("DATA_SOURCE = 'lake'"), { message: /DATA_SOURCE/ });

  await rows(`CREATE TABLE delta.\`/p\` PARTITIONED BY (day) AS SELECT 1 AS id, TIMESTAMP '2026-01-01' AS at,
    map('k', array(named_struct('ab', 1.5))) AS m, DATE '2026-01-02' AS day`);
  const [stored] = await results("SELECT * FROM OPENROWSET(BULK '/p/day=*/*.parquet', FORMAT = 'PARQUET') AS r");
  t.strictSame(stored.rows, [[1, '2026-01-01T00:00:00.000000Z', { k: [{ ab: '1.5' }] }]]);
  t.strictSame(await results('SELECT * FROM parquet.`/p`'), await results('SELECT * FROM delta.`/p`'));
  await rows('CREATE TABLE delta.`/p2` AS SELECT 2.5D AS id, true AS more');
  t.strictSame(await rows("SELECT id, more FROM read_files('/p*', format => 'parquet') ORDER BY 1"), [
    [1, null],
    [2.5, true],
  ]);
  lake.write('/bad.parquet', 'This is no Parquet file');
  await t.rejects(rows('SELECT * FROM parquet.`/bad.parquet`'), { message: /bad\.parquet/ });

  await rows(
    "CREATE TEMP VIEW days USING json OPTIONS (path '/in/days'); CREATE TEMP VIEW p USING delta OPTIONS (path '/p')",
  );
  const [[count]] = await rows('SELECT count(*) FROM days');
  lake.write(`/in/days/${readdirSync(lake.host('/in/days')).find((each) => each.includes('='))}/n=7/late.json`, '{}\n');
  t.strictSame(
    await rows('SELECT count(*), max(n) FROM days, p'),
    [[count + 1, 7]],
    'a view lists its files at each use',
  );
});

t.test('views', async (t) => {
  const { rows } = await tempSql(t);
  await rows('CREATE TABLE t AS SELECT 1 AS id; CREATE VIEW v AS SELECT id FROM t');
  await rows('CREATE TEMP VIEW t AS SELECT :n AS id', { params: { n: 7 } });
  t.strictSame(await rows('SELECT t.id, v.id, :n FROM t, v', { params: { n: 8 } }), [[7, 1, 8]]);
  await t.rejects(rows('CREATE OR REPLACE TEMP VIEW t AS SELECT * FROM t'), { code: 'RECURSIVE_VIEW' });
  await t.rejects(rows('CREATE VIEW w AS TABLE v; CREATE OR REPLACE VIEW v AS TABLE w'), { code: 'RECURSIVE_VIEW' });
  await t.rejects(rows('CREATE TEMP VIEW twice AS SELECT 1 AS a, 2 AS A'), { code: 'COLUMN_ALREADY_EXISTS' });
  await t.rejects(rows('UPDATE v SET id = 1'), { code: 'EXPECT_TABLE_NOT_VIEW' });
  await t.rejects(rows('DROP TABLE default.t;\n\nSELECT * FROM w'), {
    message: /In the view default.w: .* default.t cannot be found/,
    details: { line: 3, column: 15 },
  });
});

t.test('a filter outside a view skips files inside it, and a row knows its file', async (t) => {
  const { lake, rows } = await tempSql(t);
  await rows(`CREATE TABLE t PARTITIONED BY (p) AS SELECT id, id AS p FROM range(2);
    CREATE VIEW v AS SELECT id AS n, p AS part FROM t; CREATE TEMP VIEW swapped (part, n) AS TABLE v`);
  const [[id, part, path, name, size]] = await rows(
    'SELECT *, input_file_name(), _metadata.file_name, _metadata.file_size FROM t WHERE p = 0',
  );
  t.strictSame([id, part, path], [0, 0, `/warehouse/default.db/t/p=0/${name}`]);
  t.equal(statSync(lake.host(path)).size, size);
  rmSync(lake.host(path));
  t.strictSame(await rows('WITH w AS (TABLE v) SELECT n FROM w WHERE part = :p', { params: { p: 1 } }), [[1]]);
  await t.rejects(rows('SELECT * FROM swapped WHERE part = 1'), { message: name });
});

t.test('parameters stand for names and for points in the past, and for nothing more', async (t) => {
  const { rows } = await tempSql(t);
  const params = { t: 'default.t', c: '`a b`', first: 0, more: 't WHERE false', word: 'distinct' };
  const ask = (sql) => rows(sql, { params });
  await ask('CREATE TABLE IDENTIFIER(:t) AS SELECT 1 AS `a b`; UPDATE IDENTIFIER(:t) SET IDENTIFIER(:c) = 2');
  await ask('CREATE TEMP VIEW was AS SELECT IDENTIFIER(:c) FROM IDENTIFIER(:t) VERSION AS OF :first');
  t.strictSame(await rows('TABLE was'), [[1]]);
  const [[, committed]] = await rows('DESCRIBE HISTORY t LIMIT 1');
  t.strictSame(await rows('SELECT * FROM t TIMESTAMP AS OF :at', { params: { at: committed } }), [[2]]);
  t.strictSame(await ask("SET hivevar:x = t; RESTORE t TO VERSION AS OF :first; TABLE IDENTIFIER('${hivevar:x}')"), [
    [1],
  ]);
  for (const [sql, code, column] of [
    ['TABLE IDENTIFIER(:more)', 'PARSE_SYNTAX_ERROR', 7],
    ['SELECT IDENTIFIER(:word) FROM t', 'UNRESOLVED_COLUMN', 8],
    ['TABLE IDENTIFIER(:first)', 'NOT_A_CONSTANT_STRING', 7],
    ['TABLE IDENTIFIER(:constructor)', 'UNBOUND_SQL_PARAMETER', 7],
    ['TABLE t VERSION AS OF :t', 'INVALID_SQL_ARG', 23],
    ['CREATE VIEW v AS TABLE IDENTIFIER(:t)', 'UNBOUND_SQL_PARAMETER', 24],
  ]) {
    await t.rejects(ask(sql), { code, details: { line: 1, column } }, sql);
  }
});

t.test('a new table never takes over files that are there', async (t) => {
  const { lake, rows } = await tempSql(t);
  lake.write('/landing/2026/only-copy.json', '{}');
  await rows("CREATE TABLE t (id INT) LOCATION '/t'");
  for (const [place, message] of [
    ['/landing', /holds \/landing\/2026\/only-copy.json/],
    ['/landing/2026/only-copy.json', /holds/],
    ['/t/inner', /lies in the table \/t/],
    ['/', /folder of its own/],
  ]) {
    await t.rejects(rows(`CREATE TABLE u (id INT) LOCATION '${place}'`), { message });
    await t.rejects(rows(`CREATE OR REPLACE TABLE delta.\`${place}\` AS SELECT 1 AS id`), { message });
  }
  await t.rejects(rows("CREATE TABLE u LOCATION '/t' AS SELECT 1 AS id"), { message: /already/ });
  await t.rejects(rows("CREATE TABLE u LOCATION '/nothing'"), { message: /no Delta table at \/nothing/ });
  await t.rejects(rows('CREATE TABLE u (id INT, CONSTRAINT c CHECK (nothing > 0))'), { message: /nothing/ });
  await t.rejects(rows('CREATE TABLE u PARTITIONED BY (id) AS SELECT id, 1 / id AS x FROM range(2)'), {
    code: 'DIVIDE_BY_ZERO',
  });
  t.strictSame(await rows('SHOW TABLES'), [['default', 't', false]]);

  await rows(
    'CREATE TABLE u AS SELECT 1 AS id; ALTER TABLE u RENAME TO kept; CREATE TABLE u AS SELECT 2 AS id; DROP TABLE u',
  );
  t.strictSame(await rows('TABLE kept'), [[1]]);
  await rows('CREATE DATABASE d; CREATE TABLE d.m (id INT); CREATE TABLE d.e LOCATION "/t"; DROP DATABASE d CASCADE');
  t.strictSame([existsSync(lake.host('/warehouse/d.db')), existsSync(lake.host('/t'))], [false, true]);
  t.strictSame(await rows('DROP TABLE delta.`/t`; DROP TABLE IF EXISTS delta.`/none`; TABLE t'), []);
  t.strictSame(await rows('DROP TABLE kept; CREATE TABLE u AS SELECT 3 AS id; TABLE u'), [[3]]);
});

t.test("DROP spares the tables and checkpoint locations of others in a managed table's folder", async (t) => {
  const { lake, rows } = await tempSql(t);
  const folder = '/warehouse/default.db/m';
  await rows('CREATE TABLE m PARTITIONED BY (p) AS SELECT 1 AS id, 2 AS p; CREATE TABLE delta.`/t` AS SELECT 7 AS id');
  for (const place of ['a/inner', '_quarantine'])
    cpSync(lake.host('/t'), lake.host(`${folder}/${place}`), { recursive: true });
  for (const path of ['a/stray', 'cp/metadata', 'cp/offsets/0', '_own/metadata', '_own/offsets/0'])
    lake.write(`${folder}/${path}`, '');
  await rows('DROP TABLE m');
  t.strictSame(readdirSync(lake.host(folder)).sort(), ['_quarantine', 'a', 'cp']);
  t.strictSame(readdirSync(lake.host(`${folder}/a`)), ['inner']);
  t.strictSame(await rows(`SELECT * FROM delta.\`${folder}/a/inner\``), [[7]]);
  t.strictSame(await rows('SHOW TABLES'), []);
});

t.test('table definitions', async (t) => {
  const { rows, objects } = await tempSql(t);
  await rows(`SET spark.databricks.delta.properties.defaults.enableChangeDataFeed = true;
    CREATE TABLE t (id INT NOT NULL COMMENT 'it\\'s the key', \`the code\` VARCHAR(3) DEFAULT 'abc' NOT NULL, at TIMESTAMP,
      day DATE GENERATED ALWAYS AS (CAST(at AS DATE)), CONSTRAINT positive CHECK (id > 0))
    PARTITIONED BY (day) COMMENT 'readings'; RESET;
    INSERT INTO t (id, at) VALUES (1, '2026-01-02 03:04:05'), (2, NULL)`);
  t.strictSame(await objects('SHOW PARTITIONS t'), [{ day: '2026-01-02' }, { day: null }]);
  await t.rejects(rows("INSERT INTO t (id, `the code`) VALUES (3, 'long')"), { message: /longer than 3/ });
  const [[definition]] = await rows('SHOW CREATE TABLE t');
  t.match(definition, /enableChangeDataFeed/);
  t.strictSame(await rows('CREATE TABLE copy LIKE t; SHOW CREATE TABLE copy'), [
    [definition.replace('.t (', '.copy (')],
  ]);
  t.strictSame(
    await rows(`DROP TABLE copy; ${definition.replace('.t (', '.copy (')}; DESCRIBE copy`),
    await rows('DESCRIBE t'),
  );

  await t.resolves(rows("ALTER TABLE copy ALTER `the code` TYPE STRING; INSERT INTO copy VALUES (1, 'long', NULL)"));
  for (const [change, message] of [
    ['RENAME COLUMN id TO key', /positive/],
    ['DROP COLUMN at', /generated column day/],
    ['DROP COLUMN day', /partitioned/],
    ['ALTER COLUMN `the code` TYPE VARCHAR(2)', /more than 2/],
    ['ADD COLUMN ID STRING', /already/],
    ['ADD COLUMN more INT NOT NULL', /NOT NULL/],
    ['ALTER COLUMN at SET NOT NULL', /1 of the rows/],
    ["SET TBLPROPERTIES ('delta.constraints.big' = 'id > 5')", /ADD CONSTRAINT/],
    ['ADD CONSTRAINT odd CHECK (id)', /not true or false/],
  ]) {
    await t.rejects(rows(`ALTER TABLE t ${change}`), { message }, change);
  }
  await t.rejects(rows('ALTER TABLE t DROP CONSTRAINT positive; ALTER TABLE t ALTER id TYPE BIGINT'), {
    message: /TypeWidening/,
  });
  await rows(`ALTER TABLE t SET TBLPROPERTIES (delta.enableTypeWidening = true); ALTER TABLE t CHANGE id id BIGINT;
    ALTER TABLE t RENAME COLUMN day TO date; ALTER TABLE t DROP COLUMN \`the code\`;
    ALTER TABLE t ADD COLUMN \`the code\` INT FIRST; INSERT INTO t (id) VALUES (5000000000)`);
  t.strictSame(await objects('SELECT * EXCEPT (at) FROM t WHERE id <> 2 ORDER BY id'), [
    { 'the code': null, id: 1, date: '2026-01-02' },
    { 'the code': null, id: 5_000_000_000, date: null },
  ]);
  t.strictSame(await rows('TRUNCATE TABLE t; TABLE t'), []);
  t.strictSame(await rows("SELECT max(version) FROM (DESCRIBE HISTORY t) h WHERE operation = 'WRITE'"), [[8]]);
});

t.test('the list of columns with statistics follows renames and drops', async (t) => {
  const { rows } = await tempSql(t);
  const listed = await rows(`CREATE TABLE t (a INT, b INT, s STRUCT<x: INT, y: INT>)
    TBLPROPERTIES (delta.columnMapping.mode = 'name', delta.dataSkippingStatsColumns = 'a, b, s.x');
    ALTER TABLE t RENAME COLUMN s TO \`the s\`; ALTER TABLE t DROP COLUMN b; ALTER TABLE t RENAME COLUMN a TO b;
    SHOW TBLPROPERTIES t ('delta.dataSkippingStatsColumns')`);
  t.equal(listed[0].at(-1), 'b,`the s`.x');
});

t.test('MERGE cannot renumber an identity column by SET *', async (t) => {
  const { rows } = await tempSql(t);
  await rows('CREATE TABLE t (id BIGINT GENERATED ALWAYS AS IDENTITY, a INT); INSERT INTO t (a) VALUES (1), (2)');
  const merge = 'MERGE INTO t USING (SELECT 1L AS id, 2 AS a) s ON t.a = s.a WHEN MATCHED THEN UPDATE SET *';
  await t.rejects(rows(merge), { message: /identity column \(id\)/ });
});

t.test('a generated column follows each clause of a MERGE, also where only one of them sets it', async (t) => {
  const { rows } = await tempSql(t);
  const merged = await rows(`CREATE TABLE t (a INT, b INT GENERATED ALWAYS AS (a * 2));
    INSERT INTO t (a) VALUES (1), (2), (3);
    MERGE INTO t USING (VALUES (1), (2)) s(k) ON a = k
    WHEN MATCHED AND k = 1 THEN UPDATE SET a = k + 9 WHEN MATCHED THEN UPDATE SET a = 20, b = 40
    WHEN NOT MATCHED BY SOURCE THEN UPDATE SET a = 30;
    SELECT collect_list(b) FROM (SELECT b FROM t ORDER BY a)`);
  t.strictSame(merged, [[[20, 40, 60]]]);
});

t.test('a constraint also holds for rows that arrive while it is added', async (t) => {
  const { rows, table } = await tempSql(t);
  await rows('CREATE TABLE t AS SELECT 1 AS id');
  const { log } = await table('t');
  log.commit = async (request) => {
    delete log.commit;
    await rows('INSERT INTO t VALUES (-1)');
    return log.commit(request);
  };
  await t.rejects(rows('ALTER TABLE t ADD CONSTRAINT positive CHECK (id > 0)'), { message: /1 of the rows/ });
});

t.test('time travel, and reading a table without SQL text', async (t) => {
  const { lake, rows, service } = await tempSql(t);
  await rows(`CREATE TABLE t LOCATION '/t' TBLPROPERTIES (delta.enableChangeDataFeed = true) AS SELECT 0 AS id, 'x' AS \`a.b\`;
    INSERT INTO t VALUES (1, 'y'); INSERT INTO t VALUES (2, 'z')`);
  for (const version of [0, 1, 2]) {
    const time = new Date(Date.UTC(2026, 0, 1 + version, 12));
    utimesSync(lake.host(`/t/_delta_log/${String(version).padStart(20, '0')}.json`), time, time);
  }
  for (const source of [
    "t TIMESTAMP AS OF '2026-01-02 12:00:00'",
    "t TIMESTAMP AS OF date_add(DATE '2026-01-01', 2)",
    't TIMESTAMP AS OF :time',
    'delta.`/t@20260103000000000`',
    "table_changes('t', '2026-01-01', '2026-01-03')",
    "table_changes('delta.`/t`', 0, 1)",
  ]) {
    t.strictSame(
      await rows(`SELECT max(id) FROM ${source}`, { params: { time: '2026-01-02T15:00:00+02:00' } }),
      [[1]],
      source,
    );
  }
  await t.rejects(rows("TABLE t TIMESTAMP AS OF 'yesterday'"), { code: 'INVALID_TIME_TRAVEL_TIMESTAMP_EXPR' });

  async function read(request) {
    let found;
    await service.readTable({ table: 't', ...request }, async (result) => {
      found = [result.version, (await plainResult(result)).rows];
    });
    return found;
  }
  t.strictSame(await read({ columns: ['A.b'], where: 'id > 0', orderBy: 'id DESC', limit: 1, offset: 1 }), [
    2,
    [['y']],
  ]);
  t.strictSame(await read({ table: '/t', timestampAsOf: '2026-01-02' }), [0, [[0, 'x']]]);
  await t.rejects(read({ where: 'true UNION SELECT 1, 2' }), { message: /^In where: Syntax error/ });
  await t.rejects(read({ where: 'EXISTS (SELECT 1 FROM t)' }), { code: 'UNSUPPORTED_FEATURE' });

  await rows("RESTORE t TO TIMESTAMP AS OF '2026-01-03'; OPTIMIZE t INTO 2 FILES");
  t.strictSame(await rows('SELECT id FROM t ORDER BY id'), [[0], [1]]);
});
