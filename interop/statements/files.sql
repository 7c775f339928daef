SELECT * FROM csv.`$ROOT/in/parts.csv`;
CREATE TEMP VIEW parts USING csv OPTIONS (path '$ROOT/in/parts.csv', header 'true');
SELECT * FROM parts;
SELECT name, price * 0.5 FROM parts WHERE id == 1;
CREATE OR REPLACE TEMP VIEW parts USING csv OPTIONS (path = '$ROOT/in/parts.csv', header = true, inferSchema = true);
SELECT * FROM parts;
CREATE OR REPLACE TEMP VIEW parts (id INT, name STRING, price DECIMAL(6, 2), since DATE) USING csv OPTIONS (path '$ROOT/in/parts.csv', header 'true');
SELECT * FROM parts;
CREATE TEMP VIEW ragged USING csv OPTIONS (path '$ROOT/in/ragged.csv', header 'true', sep ';', nullValue 'NA');
SELECT * FROM ragged;
CREATE OR REPLACE TEMP VIEW ragged (a INT, b INT, c STRING) USING csv OPTIONS (path '$ROOT/in/ragged.csv', header 'true', delimiter ';');
SELECT * FROM ragged;
CREATE OR REPLACE TEMP VIEW ragged (a INT, b INT, c STRING) USING csv OPTIONS (path '$ROOT/in/ragged.csv', header 'true', sep ';', mode 'DROPMALFORMED');
SELECT * FROM ragged;
CREATE OR REPLACE TEMP VIEW ragged (a INT, b INT, c STRING) USING csv OPTIONS (path '$ROOT/in/ragged.csv', header 'true', sep ';', mode 'FAILFAST');
-- fails
SELECT * FROM ragged;
CREATE TEMP VIEW odd USING csv OPTIONS (path '$ROOT/in/odd.csv', header 'true');
SELECT * FROM odd;
CREATE TEMP VIEW kinds USING csv OPTIONS (path '$ROOT/in/kinds.csv', header 'true', inferSchema 'true');
SELECT * FROM kinds;
SELECT * FROM json.`$ROOT/in/events.json`;
SELECT id, pos.lat, tags[0] FROM json.`$ROOT/in/events.json` WHERE ok;
SELECT * FROM json.`$ROOT/in/broken.json`;
CREATE TEMP VIEW typed (id INT, at TIMESTAMP, v DOUBLE) USING json OPTIONS (path '$ROOT/in/events.json');
SELECT * FROM typed;
CREATE TEMP VIEW pretty USING json OPTIONS (path '$ROOT/in/pretty.json', multiLine 'true');
SELECT * FROM pretty;
SELECT * FROM json.`$ROOT/in/days`;
SELECT * FROM json.`$ROOT/in/days/*/n=1/*.json`;
SELECT count(*) FROM json.`$ROOT/in/{events,broken}.json` WHERE id > 1;
SELECT * FROM text.`$ROOT/in/ragged.csv`;
SELECT * FROM parquet.`$ROOT/in/sample.parquet`;
-- fails
SELECT * FROM csv.`$ROOT/in/absent.csv`;
-- fails
SELECT * FROM delta.`$ROOT/in`;
CREATE TABLE loaded USING DELTA AS SELECT * FROM parts WHERE price > 1;
SELECT * FROM loaded;
