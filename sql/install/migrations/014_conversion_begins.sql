-- It gains the field `begins`.
DROP TYPE IF EXISTS walle.conversion;
