# `npm start` and the container image use this configuration. docs/operations.md lists every key.
dataDir: ./data

streams:
  # Drop JSON, CSV or Parquet files into <dataDir>/inbox, and query them as the table `iot`.
  iot:
    source:
      path: /inbox
    sink:
      path: /delta/iot
      table: iot
