CREATE TABLE people (id INT NOT NULL, name STRING, pay DECIMAL(8, 2), home STRUCT<town: STRING, zip: INT>, team STRING)
USING DELTA PARTITIONED BY (team) TBLPROPERTIES (delta.enableChangeDataFeed = true);
INSERT INTO people SELECT * FROM VALUES
  (1, 'Ada', 100, named_struct('town', 'Leeds', 'zip', 1), 'a'), (2, 'Bo', 200.555, named_struct('town', 'Bath', 'zip', 2), 'a'),
  (3, 'Cy', NULL, named_struct('town', 'York', 'zip', 3), 'b'), (4, NULL, 400, named_struct('town', NULL, 'zip', 4), NULL);
UPDATE people SET pay = pay * 1.1, home.zip = 9 WHERE id <= 2;
UPDATE people SET name = team, team = name WHERE id = 3;
-- fails
UPDATE people SET id = NULL WHERE id = 1;
-- fails
UPDATE people SET pay = 1, pay = 2;
-- fails
UPDATE people SET pay = 1234567.0 WHERE id = 1;
DELETE FROM people WHERE name <> 'Ada' AND id = 4;
DELETE FROM people AS p WHERE p.team = 'Cy';
MERGE INTO people t USING (SELECT 1 AS ID, 'Al' AS Name, '5' AS pay, named_struct('zip', 7, 'town', 'Hull') AS home, 'a' AS team, 0 AS extra
  UNION ALL SELECT 5, 'Di', '6', named_struct('zip', 5, 'town', 'Ely'), 'c', 0) s ON t.id = s.id
WHEN MATCHED THEN UPDATE SET * WHEN NOT MATCHED THEN INSERT *;
-- fails
MERGE INTO people t USING (SELECT 1 AS id) s ON t.id = s.id WHEN MATCHED THEN UPDATE SET *;
-- fails
MERGE INTO people t USING (SELECT 9 AS id) s ON t.id = s.id WHEN NOT MATCHED THEN INSERT (name) VALUES ('x');
-- fails
MERGE INTO people t USING (SELECT 9 AS id) s ON t.id = s.id WHEN NOT MATCHED THEN INSERT (id) VALUES (t.id);
-- fails
MERGE INTO people t USING (SELECT 9 AS id) s ON t.id = s.id WHEN NOT MATCHED BY SOURCE THEN UPDATE SET id = s.id;
-- fails
MERGE INTO people t USING (SELECT 2 AS id, explode(array(1, 2)) AS n) s ON t.id = s.id WHEN MATCHED AND n = 2 THEN UPDATE SET pay = n;
MERGE INTO people t USING (SELECT explode(array(5, 5)) AS id) s ON t.id = s.id WHEN MATCHED THEN DELETE;
MERGE INTO people t USING (SELECT * FROM VALUES (NULL, 7), (NULL, 7), ('Bo', 8) AS v(name, id)) s ON t.name = s.name
WHEN NOT MATCHED THEN INSERT (id, name) VALUES (id, name);
MERGE INTO people t USING (SELECT 1 AS id WHERE false) s ON t.id = s.id AND t.team = 'a'
WHEN NOT MATCHED BY SOURCE AND id = 7 THEN UPDATE SET name = 'seven';
MERGE INTO people t USING (SELECT 100 AS id) s ON t.id = s.id WHEN MATCHED THEN DELETE;
SELECT * FROM people;
SELECT * FROM table_changes('people', 2);
DESCRIBE HISTORY people;
CREATE TABLE flat USING DELTA AS SELECT 1 AS id, 'x' AS note;
UPDATE flat SET note = 12.50;
INSERT INTO flat SELECT '2', DATE '2026-01-01';
INSERT INTO flat SELECT 3.9, true;
INSERT INTO flat SELECT true, 'x';
-- fails
INSERT INTO flat SELECT 3000000000, 'x';
INSERT INTO flat SELECT 1, 'none' WHERE false;
INSERT INTO flat VALUES (4, DEFAULT);
-- fails
INSERT INTO flat VALUES (5, 'five'), (6, 6);
SELECT * FROM flat;
DELETE FROM flat WHERE id = 1;
DESCRIBE HISTORY flat;
ALTER TABLE flat SET TBLPROPERTIES (delta.appendOnly = true);
-- fails
DELETE FROM flat WHERE id = 2;
-- fails
UPDATE flat SET id = 0;
