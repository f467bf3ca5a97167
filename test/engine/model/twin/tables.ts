export const WIDTHS = ['8 hours', '1 day', '1 week', '1 month'];

/** What a column of each type holds for the row number `n`, and what it can be widened to. */
export const TYPES = {
  integer: { value: 'nullif(n % 11, 3)', constant: '7', wider: 'bigint', isNumber: true },
  bigint: { value: 'n * 1000', constant: '-5', wider: 'numeric', isNumber: true },
  numeric: { value: 'n % 13', constant: '2.50', isNumber: true },
  real: { value: 'n / 4.0', constant: '0.5', wider: 'float8', isNumber: true },
  float8: { value: 'n / 8.0', constant: '1.25', isNumber: true },
  'varchar(12)': { value: `'Ab' || nullif(n % 7, 0)`, constant: `'given'`, wider: 'text' },
  text: { value: `repeat('é,"{', n::integer % 3)`, constant: `'NULL'` },
  'integer[]': { value: 'ARRAY[n % 2, NULL]', constant: `'{}'` },
  mood: { value: `(ARRAY['calm', 'busy'])[1 + n % 3]`, constant: `'busy'` },
  percent: { value: 'n % 100', constant: '50', isNumber: true },
};

export const USER_TYPES = `CREATE TYPE mood AS ENUM ('calm', 'busy', 'idle', 'gone');
  CREATE DOMAIN percent AS integer NOT NULL CHECK (VALUE BETWEEN 0 AND 100);
  CREATE DOMAIN serial_number AS integer CHECK (VALUE > 0)`;

const other = (deviceType, devices, rest = {}) => ({
  name: 'readings',
  key: 'at',
  device: 'device',
  deviceType,
  devices,
  hasUniqueKey: true,
  ...rest,
});

/** `devices` are written as SQL, and `asked` are further ones that queries ask for. */
export const TABLES = {
  points: {
    name: 'points',
    key: 'timestamp',
    device: 'tracker_device_imei',
    deviceType: 'bigint',
    devices: ['1', '2', '352093080000007'],
    asked: ['9'],
    hasUniqueKey: true,
    required: { tracker_device_latitude: '30 + n / 1000.0', tracker_device_longitude: '-97 - n / 7.0' },
  },
  'text devices in any case': other('text', [`'ab'`, `'AB'`, `'Cd'`, `''`, 'NULL'], {
    ignoresCase: true,
    asked: [`'aB'`, `'cd'`],
  }),
  'devices of a domain': other('serial_number', ['1', '2', '3', 'NULL'], { asked: ['9'] }),
  'devices of an enum, without a unique key': other('mood', [`'calm'`, `'busy'`, `'idle'`, 'NULL'], {
    hasUniqueKey: false,
    asked: [`'gone'`],
  }),
};
