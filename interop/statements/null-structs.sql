CREATE DATABASE nulls;
USE nulls;
CREATE TABLE people (id INT NOT NULL, name STRING, pay DECIMAL(8, 2), home STRUCT<town: STRING, zip: INT>, team STRING)
USING DELTA PARTITIONED BY (team) TBLPROPERTIES (delta.enableChangeDataFeed = true);
INSERT INTO people SELECT * FROM VALUES
  (1, 'Ada', 100, named_struct('town', 'Leeds', 'zip', 1), 'a'), (2, 'Bo', 200.555, NULL, 'a'),
  (3, 'Cy', NULL, named_struct('town', 'York', 'zip', 3), 'b'), (4, NULL, 400, NULL, NULL) ORDER BY 1 LIMIT 9;
UPDATE people SET pay = pay * 1.1, home.zip = 9 WHERE id <= 2;
SELECT * FROM people;
UPDATE people SET name = team, team = name WHERE id = 3;
-- fails
UPDATE people SET pay = max(pay);
DELETE FROM people WHERE name <> 'Ada' AND id = 4;
DELETE FROM people AS p WHERE p.team = 'Cy';
MERGE INTO people t USING (SELECT 1 AS ID, 'Al' AS Name, '5' AS pay, named_struct('zip', 7, 'town', 'Hull') AS home, 'a' AS team, 0 AS extra
  UNION ALL SELECT 5, 'Di', '6', NULL, 'c', 0) s ON t.id = s.id
WHEN MATCHED THEN UPDATE SET * WHEN NOT MATCHED THEN INSERT *;
SELECT * FROM people;
SELECT * FROM table_changes('people', 2);
-- fails
SELECT version, operation, operationParameters, isBlindAppend FROM (DESCRIBE HISTORY people);
-- fails
MERGE INTO people t USING (VALUES (2, 1), (2, 2)) s(id, n) ON t.id = s.id WHEN MATCHED AND n = 2 THEN UPDATE SET pay = n;
-- fails
MERGE INTO people t USING (VALUES (5), (5)) s(id) ON t.id = s.id WHEN MATCHED THEN DELETE;
-- fails
MERGE INTO people t USING (VALUES (NULL, 7), (NULL, 7), ('Bo', 8)) s(name, id) ON t.name = s.name
WHEN NOT MATCHED THEN INSERT (id, name) VALUES (id, name);
USE default;
