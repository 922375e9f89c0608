-- A queue of version 2, as its release wrote it. Never edit this: it must keep opening.
BEGIN TRANSACTION;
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
        , owner TEXT NOT NULL DEFAULT 'admin', labels TEXT NOT NULL DEFAULT '[]', priority INTEGER NOT NULL DEFAULT 0, estimated_seconds REAL, estimated_bytes INTEGER NOT NULL DEFAULT 0, cores INTEGER, core_seconds REAL NOT NULL DEFAULT 0);
INSERT INTO "jobs" VALUES(1,'0123456789ab','dam','/var/lib/gilgai/service/owners/ann/dam.zarr','{}',0,'done',0,1,0,19,19,NULL,'2027-01-02T09:00:00+00:00','2027-01-02T09:00:00+00:00','2027-01-02T09:00:00+00:00','ann','["murray", "draft"]',5,900.0,4000000,7,1100.0);
CREATE TABLE owners (
            name TEXT PRIMARY KEY,
            share REAL NOT NULL DEFAULT 1,
            quota_gb REAL,
            max_waiting INTEGER
        );
INSERT INTO "owners" VALUES('admin',1.0,NULL,NULL);
INSERT INTO "owners" VALUES('ann',2.0,50.0,10);
CREATE TABLE settings (cores INTEGER, drain TEXT);
INSERT INTO "settings" VALUES(8,'finish');
CREATE TABLE tokens (
            id TEXT PRIMARY KEY,
            owner TEXT NOT NULL,
            hash TEXT NOT NULL UNIQUE,
            made TEXT NOT NULL,
            revoked TEXT
        );
INSERT INTO "tokens" VALUES('00000000','ann','66d34fba71f8f450f7e45598853e53bfc23bbd129027cbb131a2f4ffd7878cd0','2027-01-02T09:00:00+00:00',NULL);
INSERT INTO "tokens" VALUES('00000001','ann','f01b57226261ae3756b93936e1c4e6b849f9a5b0933fa3b91843bf4195b9d964','2027-01-02T09:00:00+00:00','2027-01-02T09:00:00+00:00');
CREATE INDEX jobs_by_state ON jobs (state);
CREATE INDEX jobs_by_end ON jobs (ended);
COMMIT;
PRAGMA user_version = 2;
