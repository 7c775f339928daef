SHOW DATABASES;
CREATE DATABASE Plant COMMENT 'the works';
CREATE SCHEMA IF NOT EXISTS plant;
-- fails
CREATE DATABASE plant;
CREATE DATABASE spare WITH DBPROPERTIES ('owner.team' = 'ops');
SHOW SCHEMAS LIKE 'p*|SP*';
DESCRIBE DATABASE plant;
DESCRIBE DATABASE EXTENDED spare;
SHOW CATALOGS;
-- fails
USE nowhere;
USE plant;
SELECT current_database(), current_schema(), current_catalog();
SHOW CURRENT NAMESPACE;
CREATE TABLE Sensors (
  id INT NOT NULL COMMENT 'serial number',
  name STRING,
  site STRING,
  position STRUCT<lat: DOUBLE, lon: DOUBLE>,
  tags ARRAY<STRING>,
  gain DECIMAL(8, 3)
) USING DELTA PARTITIONED BY (site) COMMENT 'all sensors' TBLPROPERTIES ('team' = 'ops', delta.appendOnly = false);
-- fails
CREATE TABLE sensors (id INT) USING DELTA;
CREATE TABLE IF NOT EXISTS sensors (other INT) USING DELTA;
DESCRIBE sensors;
DESCRIBE TABLE EXTENDED plant.sensors;
DESCRIBE FORMATTED sensors;
DESCRIBE sensors id;
DESCRIBE QUERY SELECT id + 1 AS next, position.lat FROM sensors;
SHOW COLUMNS IN sensors;
SHOW TBLPROPERTIES sensors;
SHOW TBLPROPERTIES sensors ('team');
SHOW TBLPROPERTIES sensors ('absent');
DESCRIBE DETAIL sensors;
INSERT INTO sensors VALUES
  (1, 'inlet', 'north', named_struct('lat', 1.5, 'lon', 2.5), array('a', 'b'), 1.25),
  (2, 'outlet', 'south', named_struct('lat', 0, 'lon', NULL), NULL, NULL);
SELECT * FROM spark_catalog.PLANT.SENSORS;
SELECT plant.sensors.id, sensors.name FROM plant.sensors;
CREATE VIEW north (sensor, label) COMMENT 'one site' AS SELECT id + 0 AS n, name FROM sensors WHERE site = 'north';
-- fails
CREATE VIEW north AS SELECT 1 AS one;
CREATE TEMP VIEW Scratch AS SELECT id * 10 AS big FROM sensors;
-- fails
CREATE TEMPORARY VIEW scratch AS SELECT 1 AS one;
-- fails
CREATE VIEW lasting AS SELECT * FROM scratch;
SHOW TABLES;
SHOW TABLES IN plant LIKE 'sen*';
SHOW VIEWS;
DESCRIBE north;
DESCRIBE scratch;
USE default;
SELECT * FROM plant.north;
SELECT * FROM scratch;
CREATE OR REPLACE VIEW plant.north AS SELECT count(*) AS n FROM plant.sensors;
SELECT * FROM plant.north;
-- fails
DROP TABLE plant.north;
-- fails
DROP VIEW plant.sensors;
DROP VIEW plant.north;
DROP VIEW scratch;
DROP VIEW IF EXISTS scratch;
-- fails
SELECT * FROM sensors;
ALTER TABLE plant.sensors ADD COLUMNS (fitted DATE COMMENT 'when' AFTER name, position.alt DOUBLE);
ALTER TABLE plant.sensors SET TBLPROPERTIES ('team' = 'field', 'shift' = 2);
ALTER TABLE plant.sensors UNSET TBLPROPERTIES IF EXISTS ('team', 'absent');
ALTER TABLE plant.sensors ADD CONSTRAINT positive CHECK (id > 0);
-- fails
ALTER TABLE plant.sensors ADD CONSTRAINT large CHECK (id > 1);
-- fails
INSERT INTO plant.sensors (id) VALUES (-1);
-- fails
INSERT INTO plant.sensors (id, name) VALUES (NULL, 'x');
SHOW TBLPROPERTIES plant.sensors;
ALTER TABLE plant.sensors DROP CONSTRAINT positive;
-- fails
INSERT INTO plant.sensors (id, name) VALUES (NULL, 'x');
ALTER TABLE plant.sensors ALTER COLUMN name COMMENT 'as on the plate';
COMMENT ON TABLE plant.sensors IS 'every sensor';
DESCRIBE plant.sensors;
SELECT * FROM plant.sensors;
DESCRIBE HISTORY plant.sensors;
CREATE TABLE outside USING DELTA LOCATION '$ROOT/outside' AS SELECT id + 0 AS id, site FROM plant.sensors;
DESCRIBE EXTENDED outside;
ALTER TABLE outside RENAME TO elsewhere;
DROP TABLE elsewhere;
-- fails
DROP TABLE elsewhere;
DROP TABLE IF EXISTS elsewhere;
SELECT * FROM delta.`$ROOT/outside`;
-- fails
CREATE TABLE again (id BIGINT) USING DELTA LOCATION '$ROOT/outside';
CREATE TABLE again USING DELTA LOCATION '$ROOT/outside';
SELECT count(*) FROM again;
CREATE OR REPLACE TABLE again USING DELTA AS SELECT 1.5 AS ratio;
SELECT * FROM delta.`$ROOT/outside`;
DESCRIBE HISTORY again;
DROP TABLE again;
-- fails
REPLACE TABLE never (id INT) USING DELTA;
-- fails
DROP DATABASE plant;
DROP DATABASE plant CASCADE;
DROP DATABASE IF EXISTS plant;
DROP SCHEMA spare;
-- fails
DROP DATABASE default;
SHOW DATABASES;
SET my.setting = some text;
SET my.setting;
RESET my.setting;
SET my.setting;
