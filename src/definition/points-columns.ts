import type { ColumnDefinition } from './types';

/** The Walle application writes to these names, so they are a fixed interface. */
export const POINTS_COLUMNS = [
  // identity
  { name: 'id', type: 'uuid', nullable: false, default: 'gen_random_uuid()' },
  { name: 'timestamp', type: 'bigint', nullable: false },
  // device
  { name: 'tracker_device_imei', type: 'bigint', nullable: false },
  { name: 'tracker_device_license_plate', type: 'varchar(20)' },
  { name: 'tracker_device_alias', type: 'varchar(100)' },
  // position
  { name: 'location', type: 'geometry(Point,4326)' },
  { name: 'tracker_device_latitude', type: 'double precision', nullable: false },
  { name: 'tracker_device_longitude', type: 'double precision', nullable: false },
  { name: 'tracker_device_altitude', type: 'double precision' },
  // times
  { name: 'tracker_device_shipping_date', type: 'timestamptz' },
  { name: 'created_at', type: 'timestamptz', nullable: false, default: 'now()' },
  { name: 'updated_at', type: 'timestamptz', nullable: false, default: 'now()' },
  // movement
  { name: 'tracker_device_angle', type: 'smallint' },
  { name: 'tracker_device_speed_ms', type: 'real', default: '0' },
  { name: 'tracker_device_speed_kh', type: 'real', default: '0' },
  { name: 'tracker_device_movement', type: 'boolean', default: 'false' },
  { name: 'tracker_device_ignition', type: 'boolean', default: 'false' },
  // distance
  { name: 'tracker_device_distance', type: 'double precision', default: '0' },
  { name: 'tracker_device_total_distance', type: 'double precision', default: '0' },
  { name: 'tracker_device_km_day', type: 'real', default: '0' },
  { name: 'tracker_device_jurisdiction_km_day', type: 'real', default: '0' },
  { name: 'tracker_device_no_jurisdiction_km_day', type: 'real', default: '0' },
  // durations
  { name: 'tracker_device_driving_time_in_jurisdiction', type: 'integer', default: '0' },
  { name: 'tracker_device_driving_time_out_of_jurisdiction', type: 'integer', default: '0' },
  { name: 'tracker_device_parking_time_in_jurisdiction', type: 'integer', default: '0' },
  { name: 'tracker_device_parking_time_out_of_jurisdiction', type: 'integer', default: '0' },
  { name: 'tracker_device_tactical_parking', type: 'integer', default: '0' },
  // engine
  { name: 'tracker_device_engine_hours', type: 'real', default: '0' },
  { name: 'tracker_device_total_engine_hours', type: 'real', default: '0' },
  { name: 'tracker_device_engine_hours_based_on_ignition', type: 'real', default: '0' },
  { name: 'tracker_device_engine_hours_based_on_ignition_and_stopped', type: 'real', default: '0' },
  // hardware
  { name: 'tracker_device_gsm_signal', type: 'smallint' },
  { name: 'tracker_device_battery', type: 'smallint' },
  { name: 'tracker_device_battery_current_amps', type: 'real' },
  { name: 'tracker_device_status', type: 'smallint' },
  { name: 'tracker_device_data_mode', type: 'smallint' },
  { name: 'tracker_device_network_type', type: 'smallint' },
  { name: 'tracker_device_gsm_area_code', type: 'integer' },
  { name: 'tracker_device_active_gsm_operator', type: 'bigint' },
  { name: 'tracker_device_cell_id', type: 'integer' },
  { name: 'tracker_device_packet_id', type: 'smallint' },
  { name: 'tracker_device_codec_id', type: 'smallint' },
  // gnss
  { name: 'tracker_accuracy', type: 'smallint' },
  { name: 'tracker_device_gnss_state', type: 'smallint' },
  { name: 'tracker_device_number_of_satellites', type: 'smallint' },
  { name: 'tracker_device_gnss_pdop', type: 'real' },
  { name: 'tracker_device_gnss_hdop', type: 'real' },
  // place
  { name: 'tracker_device_geocode', type: 'text' },
  { name: 'tracker_device_id_municipality', type: 'uuid' },
  { name: 'tracker_plot_uuid', type: 'uuid' },
  // geofence
  { name: 'tracker_device_inside_geofence', type: 'boolean', default: 'false' },
  { name: 'tracker_device_inside_quadrant', type: 'boolean', default: 'false' },
  { name: 'tracker_device_inside_sector', type: 'boolean', default: 'false' },
  { name: 'tracker_device_inside_any_sector', type: 'boolean', default: 'false' },
  { name: 'tracker_device_inside_any_sector_name', type: 'varchar(100)' },
  { name: 'tracker_device_inside_any_sector_id', type: 'uuid' },
  { name: 'tracker_device_quadrant', type: 'jsonb' },
  // trip
  { name: 'tracker_device_trip_id', type: 'integer' },
  { name: 'tracker_device_alarm', type: 'varchar(100)' },
  // fuel
  { name: 'tracker_device_gallons_per_km', type: 'real' },
  { name: 'tracker_device_fuel_consumed_per_day', type: 'real' },
] as const satisfies readonly ColumnDefinition[];
