-- The query of walle_set_summary('points_daily'). A hop is the way from a device's previous fix that day, on a sphere.
-- One of over 250 km/h is a jump, and a fix that has only jumps beside it is a glitch. A vehicle is in motion during a
-- hop of at least 3 km/h and at most ten minutes. The track keeps within about 20 m of the sound fixes.
CREATE OR REPLACE FUNCTION walle.shipped_points_daily() RETURNS text
LANGUAGE sql IMMUTABLE
RETURN $query$
WITH fixes AS (
  SELECT tracker_device_imei, timestamp, id, tracker_device_latitude AS lat, tracker_device_longitude AS lon,
         greatest(tracker_device_speed_kh, tracker_device_speed_ms * 3.6::real) AS speed
  FROM day_rows
), hops AS (
  SELECT *, timestamp - lag(timestamp) OVER w AS ms,
         12742.0176 * asin(sqrt(greatest(0, least(1, sind((lat - lag(lat, 1, lat) OVER w) / 2) ^ 2
           + cosd(lat) * cosd(lag(lat, 1, lat) OVER w) * sind((lon - lag(lon, 1, lon) OVER w) / 2) ^ 2)))) AS km
  FROM fixes WINDOW w AS (PARTITION BY tracker_device_imei ORDER BY timestamp, id)
), judged AS (
  SELECT *, km * 3600000 > 250 * ms AS is_jump,
         (km * 3600000 > 250 * ms AND lead(km * 3600000 > 250 * ms) OVER w) IS FALSE
           OR coalesce(ms, lead(ms) OVER w) IS NULL AS is_sound
  FROM hops WINDOW w AS (PARTITION BY tracker_device_imei ORDER BY timestamp, id)
), devices AS (
  SELECT tracker_device_imei, count(*) AS fixes, sum(km) FILTER (WHERE NOT is_jump) AS km,
         sum(ms) FILTER (WHERE NOT is_jump AND km * 3600000 >= 3 * ms AND ms <= 600000) AS moving_ms,
         max(speed) AS top_speed_kh, min(timestamp) AS first_ms, max(timestamp) AS last_ms,
         array_agg(ST_SetSRID(ST_MakePoint(lon, lat), 4326) ORDER BY timestamp, id) FILTER (WHERE is_sound) AS way
  FROM judged GROUP BY 1
)
SELECT tracker_device_imei, fixes, coalesce(km, 0) AS km, coalesce(moving_ms, 0) * interval '1 ms' AS time_in_motion,
       top_speed_kh, public.walle_time(first_ms) AS first_at, public.walle_time(last_ms) AS last_at,
       way[1]::geometry(Point, 4326) AS first_position, way[cardinality(way)]::geometry(Point, 4326) AS last_position,
       CASE WHEN cardinality(way) > 1 THEN ST_Simplify(ST_MakeLine(way), 0.0002, true) END::geometry(LineString, 4326)
         AS track
FROM devices$query$;
