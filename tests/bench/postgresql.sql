drop table if exists readings, episodes, requests;

create table readings (
    asset text,
    at timestamptz,
    temperature float8,
    pressure float8,
    vibration float8,
    primary key (asset, at)
);
create table episodes (asset text, fired_at timestamptz, cleared_at timestamptz);
create unique index on episodes (asset) where cleared_at is null;
create table requests (asset text primary key, raised_at timestamptz);

-- The table is nearly empty when the plan is made, and a scan of it would then stay in use.
alter database postgres set enable_seqscan = off;

create or replace function judge() returns trigger language plpgsql as $$
begin
    if new.temperature > 100 then
        insert into episodes values (new.asset, new.at) on conflict do nothing;
        insert into requests values (new.asset, new.at) on conflict do nothing;
    elsif new.temperature < 90 then
        update episodes set cleared_at = new.at where asset = new.asset and cleared_at is null;
    end if;
    return null;
end $$;

create trigger judge after insert on readings for each row execute function judge();
