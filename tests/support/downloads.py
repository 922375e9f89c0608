"""Three made-up steps in each layout of the catalogue, and in each shape of table.

Rain is 0, 2.5 and 11 mm. Over 86.4 km², flow is 1.5, 2 and 0.5 mm a day.
"""

from typing import NamedTuple

from support.layouts import CUBIC_FEET, FLOW_M3S, RAIN

NAN = float("nan")
TMAX, WIND = (14.2, 12.8, -1.5), (2, 3, 5)
DAY, HOUR = "2001-01-12T00", "2001-01-12T22"


class Download(NamedTuple):
    text: str
    start: str
    series: dict  # all that is read
    place: dict | None = None


def rows(header, pattern, *columns):
    """The pattern has `{d}` for the day, from 12, and a `{}` for each column."""
    cells = enumerate(zip(*columns, strict=True))
    return header + "\n" + "".join(pattern.format(*row, d=12 + n) + "\n" for n, row in cells)


TENTHS, HOURS = (-1, 25, 110), ("2001-01-12 23:00", "2001-01-13 00:00", "2001-01-13 01:00")
DOWNLOADS = {
    "KNMI daily": Download(
        rows(
            "# STN         LON(east)   LAT(north)  ALT(m)      NAME\n"
            "# 999         5.500       52.200      3.10        NERGENS\n"
            "# Q         : Globale straling (in J/cm2) / Global radiation (in J/cm2)\n"
            "# RH        : Etmaalsom van de neerslag (in 0.1 mm) (-1 voor <0.05 mm)\n"
            "# STN,YYYYMMDD,   FG,   TX,    Q,   RH,   PG,   UG, EV24\n#",
            "  999,200101{d},   {}0,  {},  864,   {},10132,   80,   21",
            *(WIND, (142, 128, -15), TENTHS),
        ),
        DAY,
        {
            "rain": RAIN,
            "pet": 2.1,
            "tmax": TMAX,
            "relative_humidity": 80,
            "wind": WIND,
            "solar_radiation": 100,
        },
        {"latitude": 52.2, "longitude": 5.5, "elevation": 3.1},
    ),
    "KNMI hourly": Download(
        rows(
            "BRON: KNMI\nP         = Luchtdruk (in 0.1 hPa) herleid naar zeeniveau\n\n"
            "# STN,YYYYMMDD,   HH,    T,    Q,   RH,    P,    U\n",
            "  999,200101{},   {},   15,   36,   {},10217,   99",
            *((12, 12, 13), (23, 24, 1), TENTHS),
        ),
        HOUR,
        {"rain": RAIN, "temperature": 1.5, "relative_humidity": 99, "solar_radiation": 100},
    ),
    "KNMI rain gauge": Download(
        rows("STN,YYYYMMDD,   RD,   SX,", "999,200101{d},  {},    0,", TENTHS),
        "2001-01-12T08",
        {"rain": RAIN},
    ),
    "ECA&D": Download(
        rows(
            "24-28 RR   : precipitation amount in 0.1 mm\n\nSTAID, SOUID,    DATE,   RR, Q_RR",
            "  99,100099,200101{d},  {},    {}",
            *((-9999, 25, 110), (9, 0, 1)),
        ),
        DAY,
        {"rain": (NAN, 2.5, 11)},
    ),
    "DWD daily": Download(
        rows(
            "STATIONS_ID;MESS_DATUM;QN_3;  FM;QN_4; RSK;RSKF;  PM; UPM; TXK;eor",
            "      99901;200101{d};   10;  {};    3;  {};   6;  999.00;-999;  {};eor",
            *(WIND, RAIN, TMAX),
        ),
        "2001-01-12T06",
        {"rain": RAIN, "tmax": TMAX, "pressure": 99.9, "wind": WIND},
    ),
    "DWD rain gauge": Download(
        rows(
            "STATIONS_ID;MESS_DATUM;QN_6;  RS; RSF;SH_TAG;NSH_TAG;eor",
            "9;200101{d};9;{};1;0;3;eor",
            RAIN,
        ),
        "2001-01-12T06",
        {"rain": RAIN},
    ),
    "DWD hourly": Download(
        rows(
            "STATIONS_ID;MESS_DATUM;QN_8;  R1;RS_IND;WRTR;eor",
            "9;200101{};3;{};1;-999;eor",
            (1223, 1300, 1301),
            RAIN,
        ),
        HOUR,
        {"rain": RAIN},
    ),
    "ECCC daily": Download(
        rows(
            '"Longitude (x)","Latitude (y)","Climate ID","Date/Time","Year","Month","Day",'
            '"Max Temp (°C)","Total Rain (mm)","Total Snow (cm)","Total Precip (mm)",'
            '"Total Precip Flag"',
            '"-97.3","50.2","9990001","2001-01-{d}","2001","01","{d}","{}","0.0","{}","{}",""',
            *(TMAX, RAIN, RAIN),
        ),
        DAY,
        {"rain": RAIN, "tmax": TMAX},
        {"latitude": 50.2, "longitude": -97.3},
    ),
    "ECCC in French": Download(
        rows(
            '"ID climatologique","Date/Heure","Année","Mois","Jour","Temp max.(°C)",'
            '"Pluie tot. (mm)","Neige tot. (cm)","Précip. tot. (mm)","Précip. tot. Indicateur"',
            '"9990001","2001-01-{d}","2001","01","{d}","{}","0,0","1,0","{}",""',
            *(("14,2", "12,8", "-1,5"), ("0,0", "2,5", "11,0")),
        ),
        DAY,
        {"rain": RAIN, "tmax": TMAX},
    ),
    "ECCC hourly": Download(
        rows(
            "Climate ID,Date/Time (LST),Year,Month,Day,Time (LST),Temp (°C),Precip. Amount (mm),"
            "Wind Dir (10s deg),Wind Spd (km/h),Stn Press (kPa),Wind Chill",
            "9990001,{},2001,01,12,00:00,3.5,{},27,18,98.5,-3",
            *(HOURS, RAIN),
        ),
        HOUR,
        {"rain": RAIN, "temperature": 3.5, "pressure": 98.5, "wind": 5},
    ),
    "Open-Meteo daily": Download(
        rows(
            "latitude,longitude,elevation,utc_offset_seconds,timezone,timezone_abbreviation\n"
            "47.3,9.7,610.0,0,GMT,GMT\n\n"
            "time,temperature_2m_max (°C),rain_sum (mm),snowfall_sum (cm),precipitation_sum (mm),"
            "et0_fao_evapotranspiration (mm),wind_speed_10m_max (km/h),"
            "shortwave_radiation_sum (MJ/m²)",
            "2001-01-{d},{},0.00,0.70,{},2.10,40.0,8.64",
            *(TMAX, RAIN),
        ),
        DAY,
        {"rain": RAIN, "pet": 2.1, "tmax": TMAX, "solar_radiation": 100},
        {"latitude": 47.3, "longitude": 9.7, "elevation": 610},
    ),
    "Open-Meteo hourly": Download(
        rows(
            "latitude,longitude,elevation,utc_offset_seconds,timezone,timezone_abbreviation\n"
            "47.3,9.7,610.0,0,GMT,GMT\n\n"
            "time,temperature_2m (°F),relative_humidity_2m (%),precipitation (mm),rain (mm),"
            "soil_temperature_0_to_7cm (°F),wind_speed_10m (km/h),wind_speed_100m (km/h),"
            "pressure_msl (hPa),surface_pressure (hPa),shortwave_radiation (W/m²)",
            "{},50.0,70,{},0.00,40.0,18.0,36.0,1015.0,940.0,0.0",
            *([hour.replace(" ", "T") for hour in HOURS], RAIN),
        ),
        HOUR,
        {
            "rain": RAIN,
            "temperature": 10,
            "relative_humidity": 70,
            "pressure": 94,
            "wind": 5,
            "solar_radiation": 0,
        },
    ),
    "NASA POWER by day of year": Download(
        rows(
            "-BEGIN HEADER-\nLocation: Latitude  -33.3   Longitude 147.7\n"
            "Elevation from MERRA-2: Average for 0.5 x 0.625 degree lat/lon region = 240.5 meters\n"
            "ALLSKY_SFC_SW_DWN     All Sky Surface Shortwave Downward Irradiance (MJ/m^2/day)\n"
            "PRECTOTCORR           MERRA-2 Precipitation Corrected (mm/day)\n-END HEADER-\n"
            "YEAR,DOY,T2M_MAX,PRECTOTCORR,ALLSKY_SFC_SW_DWN,WS10M,WS2M,PS,QV2M",
            "2001,{d},{},{},8.64,9.0,{},98.5,7.1",
            *(TMAX, RAIN, WIND),
        ),
        DAY,
        {"rain": RAIN, "tmax": TMAX, "pressure": 98.5, "wind": WIND, "solar_radiation": 100},
        {"latitude": -33.3, "longitude": 147.7, "elevation": 240.5},
    ),
    "NASA POWER by month and day": Download(
        rows(
            "-BEGIN HEADER-\nALLSKY_SFC_SW_DWN     Shortwave Irradiance (kW-hr/m^2/day)\n"
            "-END HEADER-\nYEAR,MO,DY,PRECTOTCORR,ALLSKY_SFC_SW_DWN,RH2M",
            "2001,1,{d},{},2.4,71.5",
            RAIN,
        ),
        DAY,
        {"rain": RAIN, "relative_humidity": 71.5, "solar_radiation": 100},
    ),
    "Daymet": Download(
        rows(
            "Latitude: 41.3  Longitude: -90.7\nElevation: 210 meters\n\n"
            "year,yday,dayl (s),prcp (mm/day),srad (W/m^2),swe (kg/m^2),tmax (deg c)",
            "2001.0,{d}.0,43200.00,{},200.00,4.00,{}",
            *(RAIN, TMAX),
        ),
        DAY,
        {"rain": RAIN, "tmax": TMAX, "solar_radiation": 100},
        {"latitude": 41.3, "longitude": -90.7, "elevation": 210},
    ),
    **{
        f"CAMELS forcing with {kind}": Download(
            rows(
                f"  41.37\n 412.00\n 86400000\n"
                f"{date}Dayl(s)\tPRCP(mm/day)\tSRAD(W/m2)\tSWE(mm)\tTmax(C)",
                "2001 01 {d} 12\t43200.00\t{}\t200.00\t0.00\t{}",
                *(RAIN, TMAX),
            ),
            DAY,
            {"rain": RAIN, "tmax": TMAX, "solar_radiation": 100},
            {"area_km2": 86.4, "latitude": 41.37, "elevation": 412},
        )
        for kind, date in {
            "tabs": "Year Mnth Day Hr\t",
            "no names": "\t",
            "four blanks": "\t" * 4,
        }.items()
    },
    "CAMELS-GB, second edition": Download(
        rows(
            "date,precipitation_cehgear,precipitation_haduk,pet_chess,peti_chess,temperature_chess,"
            "discharge_spec,discharge_vol,humidity",
            "2001-01-{d},{},1.0,0.5,0.6,3.5,{},9.0,5.2",
            *(RAIN, FLOW_M3S),
        ),
        DAY,
        {"rain": RAIN, "pet": 0.5, "flow": FLOW_M3S, "temperature": 3.5},
    ),
    "Caravan": Download(
        rows(
            "date,snow_depth_water_equivalent_mean,potential_evaporation_sum_ERA5_LAND,"
            "potential_evaporation_sum_FAO_PENMAN_MONTEITH,total_precipitation_sum,streamflow",
            "2001-01-{d},4.0,15.0,{},{},{}",
            *((-0.02, 1, 2), RAIN, FLOW_M3S),
        ),
        DAY,
        {"rain": RAIN, "pet": (0, 1, 2), "flow": FLOW_M3S},
    ),
    "CliFlo": Download(
        rows(
            "Station information:\nName,Agent Number,Network Number,Latitude (dec.deg),"
            "Longitude (dec.deg),Height (m)\nTotara Flat, North Farm,99901,Z99901,"
            "-42.3,171.6,80\n\n"
            "Rain: Daily\nStation,Date(NZST),Amount(mm),SofG,Deficit(mm),Runoff(mm),"
            "Period(Hrs),Freq",
            "Totara Flat, North Farm,200101{d}:0{}00,{},-,12.0,3.0,24,D",
            *((9, 8, 8), RAIN),
        )
        + "\nUserName is = nobody\nTotal number of rows output = 3\n",
        "2001-01-12T09",
        {"rain": RAIN},
        {"latitude": -42.3, "longitude": 171.6, "elevation": 80},
    ),
    "CliFlo evaporation": Download(
        rows(
            "Evaporation: Penman PET\nStation,Date(NZST),Amount(mm),Period(Hrs),Type,Freq",
            "Totara Flat,200101{d}:0900,{},24,PET,D",
            WIND,
        ),
        "2001-01-12T09",
        {"pet": WIND},
    ),
    "Hydstra": Download(
        rows(
            '"Time","999106","","999106","","999106","","999106",""\n'
            '"and","100.00","","141.00","","141.00","","10.00",""\n'
            '"Date","Level (Metres)","","Discharge (Cumecs)","","Discharge (Cumecs)",'
            '"","Rainfall (mm)",""\n'
            '"","Mean","Qual","Max","Qual","Mean","Qual","Total","Qual"',
            '"00:00:00 {d}/01/2001",0.4,9,7.0,9,{},{},{},9{}',
            *(
                (1.5, 0, 0.5),
                (9, 151, 9),
                RAIN,
                (',"Qualities:"', "", ',"151 - Data not yet available"'),
            ),
        ),
        DAY,
        {"rain": RAIN, "flow": (1.5, NAN, 0.5)},
    ),
    "USGS API": Download(
        rows(
            "x,y,monitoring_location_id,parameter_code,statistic_id,time,value,"
            "unit_of_measure,last_modified",
            "-90.7,41.3,USGS-99999901,{},0000{},2001-01-{},{},{},2025-03-10 12:00:00+00:00",
            *(("00060", "00065", "00060", "00060", "00060"), (3, 3, 3, 1, 3), (13, 12, 14, 12, 12)),
            (CUBIC_FEET[1], 4.5, CUBIC_FEET[2], 900, CUBIC_FEET[0]),
            ("ft^3/s", "ft", "ft^3/s", "ft^3/s", "ft^3/s"),
        ),
        DAY,
        {"flow": FLOW_M3S},
        {"latitude": 41.3, "longitude": -90.7},
    ),
    "HYDAT": Download(
        rows(
            "Daily Discharge (m3/s) (PARAM = 1) and Daily Water Level (m) (PARAM = 2)\n"
            " ID,PARAM,Date,Value,SYM",
            "99ZZ001,{},2001/01/{},{},B",
            *((2, 2, 2, 1, 1, 1), (12, 13, 14) * 2, (*WIND, *FLOW_M3S)),
        ),
        DAY,
        {"flow": FLOW_M3S},
    ),
    "Météo-France": Download(
        rows(
            "NUM_POSTE;NOM_USUEL;LAT;LON;ALTI;AAAAMMJJ;RR;QRR;TX;QTX;HTX;FFM;QFFM",
            "99001001;NULLE PART;45.5;4.25;310;200101{d};{};1;{};1;1430;{};1",
            *(RAIN, TMAX, WIND),
        ),
        "2001-01-12T06",
        {"rain": RAIN, "tmax": TMAX, "wind": WIND},
        {"latitude": 45.5, "longitude": 4.25, "elevation": 310},
    ),
    "Hub'Eau": Download(
        rows(
            "code_site;code_station;date_obs_elab;resultat_obs_elab;date_prod;grandeur_hydro_elab",
            "Z9990001;Z999000101;2001-01-{d};{};2020-06-01T10:00:00Z;QmnJ",
            (1500.0, 2000.0, 500.0),
        ),
        DAY,
        {"flow": FLOW_M3S},
    ),
    "MeteoSwiss": Download(
        rows(
            "station_abbr;reference_timestamp;tre200dx;rre150d0;rka150d0;gre000d0",
            "ZZZ;{d}.01.2001 00:00;{};{};1;100",
            TMAX,
            RAIN,
        ),
        "2001-01-12T06",
        {"rain": RAIN, "tmax": TMAX, "solar_radiation": 100},
    ),
    "SMHI": Download(
        rows(
            "Stationsnamn;Stationsnummer\nIngenstans;99999\n\nParameternamn;Beskrivning;Enhet\n"
            "Nederbördsmängd;summa 1 dygn, 1 gång/dygn, kl 06;millimeter\n\n"
            "Tidsperiod (fr.o.m);Tidsperiod (t.o.m);Höjd (meter över havet);"
            "Latitud (decimalgrader);"
            "Longitud (decimalgrader)\n1945-01-01 07:00:01;2024-03-31 06:00:00;46.0;59.5;13.5\n\n"
            "Från Datum Tid (UTC);Till Datum Tid (UTC);Representativt dygn;"
            "Nederbördsmängd;Kvalitet;;Tidsutsnitt:",
            "2001-01-{d} 06:00:01;2001-01-{} 06:00:00;2001-01-{d};{};G{}",
            *((13, 14, 15), RAIN, (";;Kvalitetskontrollerade historiska data", "", "")),
        ),
        "2001-01-12T06",
        {"rain": RAIN},
        {"latitude": 59.5, "longitude": 13.5, "elevation": 46},
    ),
    "Environment Agency": Download(
        rows(
            "measure,dateTime,date,value,completeness,quality,qcode",
            "measures/0a0-flow-m-86400-m3s-qualified,2001-01-{d}T09:00:00,"
            "2001-01-{d},{},Complete,Good,",
            FLOW_M3S,
        ),
        "2001-01-12T09",
        {"flow": FLOW_M3S},
    ),
    "Met Éireann": Download(
        rows(
            "Station Name: NOWHERE\nStation Height: 71 M\nLatitude:53.4  ,Longitude: -6.25\n\n"
            "rain:  -  Precipitation Amount (mm)\n\ndate,ind,maxtp,ind,rain,pe,evap",
            "{d}-jan-2001,0,{},0,{},0.5,0.8",
            *(TMAX, RAIN),
        ),
        DAY,
        {"rain": RAIN, "pet": 0.5, "tmax": TMAX},
        {"latitude": 53.4, "longitude": -6.25, "elevation": 71},
    ),
    "Reference station with numbered codes": Download(
        rows(
            '#,"Hydrologic Reference Stations"\n#,"  Good: ",20," or ",30,""\n'
            '#,"  Gap filled data: ",300," "\n#\nDate,Q,QCode',
            "2001-01-{d},{},{}",
            *((129.6, 172.8, 43.2), (20, 300, 30)),
        ),
        "2001-01-12T09",
        {"flow": (1.5, NAN, 0.5)},
    ),
    "NOAA Global Summary of the Day": Download(
        rows(
            "STATION,DATE,TEMP,MAX,PRCP,FRSHTT",
            "99999099999,2001-01-{d},50.0,{},{},010000",
            (59, 9999.9, 32),
            (0.1, 99.99, 1),
        ),
        DAY,
        {"rain": (2.54, NAN, 25.4), "temperature": 10, "tmax": (15, NAN, 0)},
    ),
    "Bureau sunlight": Download(
        rows(
            "Product code,Bureau of Meteorology station number,Year,Month,Day,"
            "Daily global solar exposure (MJ/m*m)",
            "IDCJAC0016,088888,2001,01,{d},{}",
            (8.64, 17.28, 4.32),
        ),
        DAY,
        {"solar_radiation": (100, 200, 50)},
    ),
    "Bureau observations": Download(
        rows(
            '"Daily Weather Observations for Nowhere"\n\n'
            ',"Date","Maximum temperature (°C)","Rainfall (mm)","Evaporation (mm)",'
            '"9am Temperature (°C)"',
            ",2001-01-{d},{},{},6.2,9.5",
            *(TMAX, RAIN),
        ),
        "2001-01-12T09",
        {"rain": RAIN, "pan": 6.2, "tmax": TMAX},
    ),
    "Meteostat": Download(
        rows(
            "date,tmax,prcp,snow,wspd,wpgt,pres",
            "2001-01-{d},{},{},30,18.0,50.0,1015.2",
            TMAX,
            RAIN,
        ),
        DAY,
        {"rain": RAIN, "tmax": TMAX, "wind": 5},
    ),
    "FLUXNET": Download(
        rows("TIMESTAMP,TA_F,TA_F_QC,P_F,WS_F", "200101{d},{},1,{},{}", TMAX, RAIN, WIND),
        DAY,
        {"rain": RAIN, "temperature": TMAX, "wind": WIND},
    ),
    "HYDAT by day of year": Download(
        rows(" ID,PARAM,YEAR,DD,Value,SYM", "99ZZ001,1,2001,{d},{},", FLOW_M3S),
        DAY,
        {"flow": FLOW_M3S},
    ),
    "a long table": Download(
        rows(
            "Site,Date,Variable,Value,Unit",
            "A,2001-01-{},{},{},{}",
            (12, 12, 13, 13, 14, 14),
            *(("Rainfall", "Discharge") * 3, (0, 1500, 2.5, 2000, 11, 500), ("mm", "L/s") * 3),
        ),
        DAY,
        {"rain": RAIN, "flow": FLOW_M3S},
    ),
    "units after a hash": Download(
        rows("date,rain,pet\n#,cm,in", "2001-01-{d},{},0.1", (0, 0.25, 1.1)),
        DAY,
        {"rain": RAIN, "pet": 2.54},
    ),
    "rain and snow": Download(
        rows("Date,Rain (mm),Snow (mm water)", "2001-01-{d},{},{}", (0, 0.5, 11), (0, 2, 0)),
        DAY,
        {"rain": RAIN},
    ),
}
