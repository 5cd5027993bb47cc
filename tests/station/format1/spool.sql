BEGIN TRANSACTION;
CREATE TABLE camera_clocks (
    body TEXT NOT NULL, unchecked INTEGER NOT NULL, listed REAL NOT NULL, at REAL, ahead REAL, bias REAL,
    boot TEXT, PRIMARY KEY (body, unchecked));
INSERT INTO "camera_clocks" VALUES('083100000001',0,1791608710.0,1791608711.0,4219.0,3599.5,NULL);
CREATE TABLE cards (
    body TEXT NOT NULL, path TEXT NOT NULL, size INTEGER NOT NULL, mtime REAL NOT NULL,
    camera TEXT NOT NULL, shot TEXT NOT NULL, time REAL NOT NULL, uncertain INTEGER NOT NULL, boot TEXT,
    trigger TEXT, priority INTEGER NOT NULL, record TEXT, sha256 TEXT, stored INTEGER NOT NULL DEFAULT 0,
    tries INTEGER NOT NULL DEFAULT 0, present INTEGER NOT NULL DEFAULT 1,
    unchecked INTEGER NOT NULL DEFAULT 0, other REAL, PRIMARY KEY (body, path, size, mtime));
INSERT INTO "cards" VALUES('083100000001','/store_00020001/DCIM/100CANON/IMG_9984.JPG',3000,1791612924.0,'cam1','shot-631c875192e619c4b7c2b354109c3741',1791608705.0,0,NULL,'trigger-00000001-3',20,'photo-7c30d330c8f300bc55ca3fda3eaa9ea9','79b91cedeb682102d06a096ad08025688f6d352b3f8adc8e37e15326b15f71af',0,0,1,0,NULL);
CREATE TABLE expected (
    trigger TEXT NOT NULL, camera TEXT NOT NULL, state TEXT NOT NULL, PRIMARY KEY (trigger, camera));
INSERT INTO "expected" VALUES('trigger-00000001-3','cam1','answered');
CREATE TABLE files (
    sha256 TEXT PRIMARY KEY, size INTEGER NOT NULL, priority INTEGER NOT NULL, time REAL NOT NULL,
    source BLOB, refusal TEXT);
INSERT INTO "files" VALUES('79b91cedeb682102d06a096ad08025688f6d352b3f8adc8e37e15326b15f71af',3000,20,1791608705.0,NULL,NULL);
CREATE TABLE hashes (source BLOB PRIMARY KEY, size INTEGER NOT NULL, mtime INTEGER NOT NULL, sha256 TEXT);
CREATE TABLE notes (key TEXT PRIMARY KEY, value TEXT NOT NULL);
INSERT INTO "notes" VALUES('user','"rig-7ef8bd09"');
INSERT INTO "notes" VALUES('clock','["boot-1", 1791608370.0, "system"]');
INSERT INTO "notes" VALUES('schedule','null');
INSERT INTO "notes" VALUES('data','["2026-10", 0]');
INSERT INTO "notes" VALUES('status','{"telemetry": {"type": "telemetry", "id": "telemetry-77cbe607077a9d0afff1969f", "revision": 0, "time": "2026-10-10T05:00:30Z", "time_uncertain": false, "mode": "run", "interval_s": 300.0, "agent_version": "0.1.0", "uptime_s": 30.0, "battery_v": 12.8, "panel_v": 17.5, "temperature_c": 14.0, "humidity_pct": 71.0, "soil_moisture": 0.562, "disk_free_bytes": 16000000000, "disk_total_bytes": 32000000000, "disk_full": false, "backlog": {"records": 0, "photos": 0, "photo_bytes": 0, "oldest": null, "set_aside": 0, "held": null, "month_bytes": 1837, "month_budget_bytes": null}, "clock": {"source": "system", "error_s": 0.0}, "controller": {"state": "ok", "fault": null, "last_seen": "2026-10-10T05:00:30Z", "uptime_s": 0.0, "resets": 0, "tip_count": 0, "rejected_edges": 0, "clock_error_s": 0.5}, "cameras": [{"name": "cam1", "state": "ok", "fault": null, "since": null, "serial": "083100000001", "model": "Canon EOS 1500D", "last_seen": "2026-10-10T05:00:01Z", "last_photo": null, "missed_triggers": 0, "power_cycles": 0, "card_free_bytes": 1800000, "card_total_bytes": 1800000, "settings": {"focal_length_mm": null, "focus_mode": "Manual", "image_size": null, "image_format": "L", "auto_power_off": null}, "settings_changed": []}], "unknown_serials": [], "schedule": {"daily": ["12:00:00"], "every_tips": 1, "least_interval_s": 60, "after_rain_s": 1800}, "problems": []}}');
INSERT INTO "notes" VALUES('link','"The broker has not answered yet."');
INSERT INTO "notes" VALUES('controller','[1, 3, 1, 1]');
INSERT INTO "notes" VALUES('controller contact','[1791608705.0, 0.5]');
INSERT INTO "notes" VALUES('camera cam1 083100000001','{"failures": 0, "cause": "", "absent": false, "since": null, "defect": null, "misses": 0, "well_since": 0.0, "power_cycles": 0, "last_cycle": null, "last_seen": 1791608711.0, "model": "Canon EOS 1500D", "card": [1797000, 1800000], "settings": {"focus_mode": "Manual", "image_format": "L"}, "accepted": {"focus_mode": "Manual", "image_format": "L"}}');
CREATE TABLE records (
    id TEXT PRIMARY KEY, type TEXT NOT NULL, revision INTEGER NOT NULL, time REAL NOT NULL, boot TEXT,
    state TEXT NOT NULL, body TEXT NOT NULL, refusal TEXT);
INSERT INTO "records" VALUES('tip-00000001-1','tip',0,1791608705.0,NULL,'waiting','{"type":"tip","id":"tip-00000001-1","revision":0,"time":"2026-10-10T05:05:05Z","time_uncertain":false,"counter":"00000001","count":1,"depth_mm":0.2}',NULL);
INSERT INTO "records" VALUES('trigger-00000001-3','trigger',0,1791608705.0,NULL,'waiting','{"type":"trigger","id":"trigger-00000001-3","revision":0,"time":"2026-10-10T05:05:05Z","time_uncertain":false,"kind":"rain","priority":20,"cameras":["cam1"],"missed":[]}',NULL);
INSERT INTO "records" VALUES('photo-7c30d330c8f300bc55ca3fda3eaa9ea9','photo',0,1791608705.0,NULL,'waiting','{"type":"photo","id":"photo-7c30d330c8f300bc55ca3fda3eaa9ea9","revision":0,"time":"2026-10-10T05:05:05Z","time_uncertain":false,"camera":"cam1","name":"store_00020001/DCIM/100CANON/IMG_9984.JPG","sha256":"79b91cedeb682102d06a096ad08025688f6d352b3f8adc8e37e15326b15f71af","size":3000,"format":"jpeg","shot":"shot-631c875192e619c4b7c2b354109c3741","trigger":"trigger-00000001-3","serial":"083100000001"}',NULL);
CREATE INDEX records_to_send ON records (state, type, time);
CREATE INDEX records_by_time ON records (type, time);
CREATE INDEX files_to_send ON files (priority, time) WHERE refusal IS NULL;
CREATE INDEX cards_by_shot ON cards (shot);
CREATE INDEX cards_by_trigger ON cards (trigger, time);
CREATE INDEX cards_by_hash ON cards (sha256);
CREATE INDEX expected_by_state ON expected (state, camera);
COMMIT;
PRAGMA user_version = 1;
