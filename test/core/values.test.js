import t from 'tap';
import { parseSchema } from '#silt/core/ddl.js';
import { formatDate, rowToJson } from '#silt/core/values.js';

t.test('JSON keeps every digit', async (t) => {
  const schema = parseSchema('l BIGINT, d DECIMAL(20,10), f FLOAT, n DOUBLE, ts TIMESTAMP, b BINARY, m MAP<INT, DATE>');
  const row = [9007199254740993n, -100n, Math.fround(1.1), NaN, -1n, Uint8Array.of(1, 2), [[1, 0]]];
  t.equal(
    rowToJson(schema, row),
    '{"l":9007199254740993,"d":"-0.0000000100","f":1.1,"n":"NaN","ts":"1969-12-31T23:59:59.999999Z","b":"AQI=","m":{"1":"1970-01-01"}}',
  );
  t.same([-719162, 2932896, 2932897].map(formatDate), ['0001-01-01', '9999-12-31', '+10000-01-01']);
});
