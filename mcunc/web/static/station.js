export function stationView() {}
