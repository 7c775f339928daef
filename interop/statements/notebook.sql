CREATE TEMP VIEW catalogue USING csv OPTIONS (path '$ROOT/in/parts.csv', header 'true');
CREATE TABLE delta.`$ROOT/parts` USING DELTA AS SELECT * FROM catalogue;
UPDATE delta.`$ROOT/parts` SET Price = PRICE * 0.9 WHERE Id == 1;
SELECT * FROM delta.`$ROOT/parts`;
SELECT old.id, old.price AS was, new.price AS now
FROM delta.`$ROOT/parts` VERSION AS OF 0 old JOIN delta.`$ROOT/parts` new USING (id) WHERE old.price <> new.price;
CREATE TABLE Employees (
  EmployeeID INT NOT NULL, Name VARCHAR(50) NOT NULL, Salary DECIMAL(10, 2) NOT NULL,
  BeginDate DATE NOT NULL, EndDate DATE NOT NULL, CurrentRecord INT NOT NULL
) USING DELTA LOCATION '$ROOT/Delta_Demo/Employees/';
CREATE TEMP VIEW Staff (EmployeeID, Name, Salary) AS VALUES (1, 'a', 100), (2, 'b', 200);
CREATE TEMP VIEW Changes AS
SELECT EmployeeID AS MergeKey, * FROM Staff
UNION ALL
SELECT NULL, s.* FROM Staff s JOIN Employees e ON s.EmployeeID = e.EmployeeID WHERE e.CurrentRecord = 1 AND s.Salary <> e.Salary;
MERGE INTO Employees t USING Changes s ON t.EmployeeID = MergeKey AND t.CurrentRecord = 1
WHEN MATCHED AND t.Salary <> s.Salary THEN UPDATE SET t.CurrentRecord = 0, t.EndDate = '2026-05-31'
WHEN NOT MATCHED THEN INSERT (EmployeeID, Name, Salary, BeginDate, EndDate, CurrentRecord)
VALUES (s.EmployeeID, s.Name, s.Salary, '2026-01-01', '2999-12-31', 1);
CREATE OR REPLACE TEMP VIEW Staff (EmployeeID, Name, Salary) AS VALUES (1, 'a', 150), (2, 'b', 200), (3, 'c', 300);
WITH fresh AS (SELECT * FROM Changes)
MERGE INTO Employees USING fresh ON Employees.EmployeeID = fresh.MergeKey AND CurrentRecord = 1
WHEN MATCHED AND Employees.Salary <> fresh.Salary THEN UPDATE SET Employees.CurrentRecord = 0, EndDate = '2026-05-31'
WHEN NOT MATCHED THEN INSERT (EmployeeID, Name, Salary, BeginDate, EndDate, CurrentRecord)
VALUES (EmployeeID, Name, Salary, '2026-06-01', '2999-12-31', 1);
SELECT * FROM Employees ORDER BY EmployeeID, BeginDate;
SELECT EmployeeID, Salary - lag(Salary) OVER (PARTITION BY EmployeeID ORDER BY BeginDate) AS raise FROM employees;
SELECT year(BeginDate), sum(Salary), avg(Salary) FROM Employees WHERE '2026-03-01' BETWEEN BeginDate AND EndDate GROUP BY 1;
SELECT * FROM Employees EXCEPT SELECT * FROM Employees VERSION AS OF 1;
SELECT Name, date_format(EndDate, 'dd MMM yyyy') AS `last day` FROM Employees WHERE CurrentRecord == '0';
SELECT * FROM Staff WHERE Salary > (SELECT min(Salary) FROM Staff) /* all but one */;
SELECT id, tag FROM json.`$ROOT/in/events.json` LATERAL VIEW explode(tags) t AS tag;
SET spark.databricks.delta.schema.autoMerge.enabled = true;
CREATE TABLE growing (id INT) USING DELTA;
INSERT INTO growing SELECT 1 AS id, 'x' AS added;
INSERT INTO growing SELECT 2L, 'y', map('k', 1.5) AS more;
RESET;
SELECT id, added, more['k'] FROM growing;
CREATE OR REPLACE TABLE growing (id BIGINT, day DATE) USING DELTA PARTITIONED BY (day) TBLPROPERTIES ('team' = 'ops');
CREATE OR REPLACE TABLE growing USING DELTA AS SELECT 1 AS id, array(1, 2) AS list;
INSERT INTO growing VALUES (NULL, array(NULL));
SHOW TBLPROPERTIES growing;
DESCRIBE growing;
SELECT * FROM growing;
REFRESH TABLE growing;
SELECT * FROM json.`$ROOT/in/quotes.json`;
SELECT * FROM csv.`$ROOT/in/parts.csv` WITH (header = 'true');
CREATE TEMP VIEW older USING com.databricks.spark.csv OPTIONS (path '$ROOT/in/parts.csv', header 'true');
CACHE TABLE held AS SELECT id FROM IDENTIFIER('ol' || 'der');
SELECT * FROM held;
DROP VIEW older;
DROP VIEW held;
SHOW FUNCTIONS LIKE 'regexp_e*';
SELECT *, _metadata.file_name LIKE '%.parquet' AS stored FROM growing;
