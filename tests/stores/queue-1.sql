-- A queue of version 1, as its release wrote it. Never edit this: it must keep opening.
CREATE TABLE jobs (
    number INTEGER PRIMARY KEY,
    id TEXT NOT NULL UNIQUE,
    name TEXT NOT NULL,
    store TEXT NOT NULL,
    compute TEXT NOT NULL,
    overwrite INTEGER NOT NULL,
    state TEXT NOT NULL DEFAULT 'queued',
    cancelling INTEGER NOT NULL DEFAULT 0,
    starts INTEGER NOT NULL DEFAULT 0,
    fruitless_starts INTEGER NOT NULL DEFAULT 0,
    tasks_done INTEGER NOT NULL DEFAULT 0,
    tasks_total INTEGER NOT NULL,
    error TEXT,
    submitted TEXT NOT NULL,
    started TEXT,
    ended TEXT
);
CREATE INDEX jobs_by_state ON jobs (state);
INSERT INTO jobs VALUES (
    1, '0123456789ab', 'dam', '/data/dam.zarr', '{"workers": 2}', 0, 'done', 0, 1, 0, 19, 19, NULL,
    '2026-12-01T09:00:00+00:00', '2026-12-01T09:00:01+00:00', '2026-12-01T09:30:00+00:00'
);
INSERT INTO jobs VALUES (
    2, 'ba9876543210', 'fit', 's3://lab/fit.zarr', '{}', 1, 'cancelled', 0, 0, 0, 0, 4, NULL,
    '2026-12-01T09:05:00+00:00', NULL, '2026-12-01T09:06:00+00:00'
);
PRAGMA user_version = 1;
