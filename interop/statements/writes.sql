CREATE TABLE delta.`$ROOT/readings` (id BIGINT, device STRING, temp DOUBLE, day DATE) USING DELTA PARTITIONED BY (day);
CREATE TABLE readings USING DELTA LOCATION '$ROOT/readings';
INSERT INTO readings VALUES (1, 'a', 20.5, DATE '2026-01-01'), (2, 'b', 21, DATE '2026-01-01'), (3, 'a', NULL, DATE '2026-01-02');
INSERT INTO TABLE readings (day, id) VALUES ('2026-01-03', 4);
INSERT INTO readings PARTITION (day = '2026-01-03') SELECT 5, 'c', 18.25;
INSERT INTO readings BY NAME SELECT 'd' AS device, DATE '2026-01-04' AS day, 6 AS id, 1e1 AS temp;
WITH next AS (SELECT max(id) + 1 AS id FROM readings) INSERT INTO readings SELECT id, 'e', 0, NULL FROM next;
SELECT * FROM readings;
-- fails
INSERT INTO readings VALUES (1, 'a');
-- fails
INSERT INTO readings VALUES (1, 'a', 1, NULL, 'extra');
-- fails
INSERT INTO readings (id, nothing) VALUES (1, 2);
-- fails
INSERT INTO readings VALUES ('one', 'a', 1, NULL);
UPDATE readings SET temp = temp * 2, device = upper(device) WHERE device = 'a';
UPDATE readings r SET r.day = DATE '2026-01-02' WHERE r.id == 2;
UPDATE readings SET temp = 0 WHERE id > 100;
DELETE FROM readings WHERE temp IS NULL;
DELETE FROM delta.`$ROOT/readings` WHERE day = '2026-01-04';
SELECT * FROM readings ORDER BY id;
INSERT OVERWRITE readings PARTITION (day = '2026-01-02') VALUES (20, 'x', 1.0);
INSERT INTO readings REPLACE WHERE id < 5 SELECT 0, 'y', 2.0, DATE '2026-01-01';
-- fails
INSERT INTO readings REPLACE WHERE id < 5 SELECT 9, 'y', 2.0, DATE '2026-01-01';
SELECT * FROM readings;
SET spark.sql.sources.partitionOverwriteMode = dynamic;
INSERT OVERWRITE TABLE readings VALUES (30, 'z', 3.0, DATE '2026-01-03');
RESET spark.sql.sources.partitionOverwriteMode;
SELECT * FROM readings;
SELECT * FROM readings VERSION AS OF 1;
SELECT count(*) FROM delta.`$ROOT/readings` VERSION AS OF 0;
SELECT id FROM delta.`$ROOT/readings@v2`;
SELECT a.id FROM readings VERSION AS OF 5 a LEFT ANTI JOIN readings b ON a.id = b.id;
-- fails
SELECT * FROM readings VERSION AS OF 99;
-- fails
SELECT * FROM readings TIMESTAMP AS OF '2001-01-01';
-- fails
SELECT * FROM readings TIMESTAMP AS OF '2999-01-01';
INSERT OVERWRITE readings SELECT * FROM readings VERSION AS OF 1;
DESCRIBE HISTORY readings;
CREATE TABLE stock (sku STRING, count INT, note STRING) USING DELTA TBLPROPERTIES (delta.enableChangeDataFeed = true);
INSERT INTO stock VALUES ('bolt', 10, NULL), ('nut', 5, NULL), ('pin', 1, NULL), ('cog', 7, NULL);
CREATE TEMP VIEW delivery AS SELECT * FROM VALUES ('bolt', 3, 'more'), ('nut', 0, 'none'), ('cam', 4, 'new'), ('rod', -1, 'bad') AS d(sku, count, note);
MERGE INTO stock t USING delivery s ON t.sku = s.sku
WHEN MATCHED AND s.count = 0 THEN DELETE
WHEN MATCHED THEN UPDATE SET count = t.count + s.count, t.note = s.note
WHEN NOT MATCHED AND s.count > 0 THEN INSERT *
WHEN NOT MATCHED BY SOURCE AND t.count < 2 THEN DELETE
WHEN NOT MATCHED BY SOURCE THEN UPDATE SET note = 'unseen';
SELECT * FROM stock;
MERGE INTO stock USING (SELECT 'cam' AS sku, 9 AS count, 'all' AS note) AS s ON stock.sku = s.sku
WHEN MATCHED THEN UPDATE SET * WHEN NOT MATCHED BY TARGET THEN INSERT (sku) VALUES (s.sku);
MERGE INTO stock t USING delivery s ON t.sku = s.sku WHEN NOT MATCHED THEN INSERT (sku, count) VALUES (s.sku, s.count);
-- fails
MERGE INTO stock t USING (SELECT 'cam' AS sku UNION ALL SELECT 'cam') s ON t.sku = s.sku WHEN MATCHED THEN UPDATE SET count = 0;
-- fails
MERGE INTO stock t USING delivery s ON t.sku = s.sku WHEN MATCHED THEN DELETE WHEN MATCHED AND s.count = 0 THEN DELETE;
UPDATE stock SET count = '12' WHERE sku IN ('cog', 'nut');
-- fails
UPDATE stock SET count = 1 / (count - 12);
-- fails
UPDATE stock SET nothing = 1;
DELETE FROM stock WHERE count < 0;
SELECT * FROM stock;
SELECT * FROM table_changes('stock', 1);
SELECT _change_type, count(*) FROM table_changes('default.stock', 2, 3) GROUP BY 1;
-- fails
SELECT * FROM table_changes('stock', 3, 2);
-- fails
SELECT * FROM table_changes_by_path('$ROOT/readings', 1);
MERGE WITH SCHEMA EVOLUTION INTO stock t USING (SELECT 'cam' AS sku, 1 AS count, 'n' AS note, 2.5D AS kg) s ON t.sku = s.sku
WHEN MATCHED THEN UPDATE SET *;
SELECT sku, count, note FROM stock;
DESCRIBE HISTORY stock LIMIT 3;
DELETE FROM stock;
SELECT count(*) FROM stock;
CREATE TABLE events USING DELTA AS SELECT TIMESTAMP '2026-03-01 23:30:00' AS at, named_struct('kind', 'door', 'level', 1) AS body;
UPDATE events SET body.level = body.level + 1;
SELECT * FROM events;
CREATE TABLE marks (id INT, label VARCHAR(3)) USING DELTA
TBLPROPERTIES (delta.enableDeletionVectors = true, 'delta.columnMapping.mode' = 'name');
DESCRIBE marks;
INSERT INTO marks SELECT id, 'x' FROM range(5);
-- fails
INSERT INTO marks VALUES (9, 'long');
DELETE FROM marks WHERE id % 2 = 0;
ALTER TABLE marks RENAME COLUMN id TO `the id`;
ALTER TABLE marks DROP COLUMN label;
SELECT * FROM marks;
