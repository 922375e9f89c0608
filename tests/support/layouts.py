"""Three made-up days, 12 to 14 January 2001, in each agency's layout."""

FLOW_M3S, RAIN = (1.5, 2.0, 0.5), (0.0, 2.5, 11.0)


def ghcn_line(element, **days):
    slots = (f"{days.get(f'd{day}', '-9999   '):>8}" for day in range(1, 32))
    return f"ASN00099999200101{element}{''.join(slots)}\n"


BUREAU_RAIN = """\
Product code,Bureau of Meteorology station number,Year,Month,Day,Rainfall amount (millimetres),\
Period over which rainfall was measured (days),Quality
IDCJAC0009,088888,2001,01,12,0.0,,Y
IDCJAC0009,088888,2001,01,13,2.5,1,N
IDCJAC0009,088888,2001,01,14,11.0,1,Y
"""
REFERENCE_STATION = """\
#,"Hydrologic Reference Stations"
#,"Catchment area:", 86.4,"km^2"
#,"Location:", 147.1,"degrees E", 36.25,"degrees S"
#
Date,Flow (ML),Bureau QCode
2001-01-12,129.6,A
2001-01-13,172.8,C
2001-01-14,43.2,A
"""
WATER_DATA_ONLINE = """\
#station_latitude;-36.25
#parametertype_name;Water Course Discharge
#ts_unitsymbol;cumec
#rows;3
#Timestamp;Value;Quality Code;Interpolation Type
2001-01-12T00:00:00.000+10:00;1.5;10;603
2001-01-13T00:00:00.000+10:00;2.0;90;603
2001-01-14T00:00:00.000+10:00;0.5;10;603
"""
SILO_CSV = """\
station,YYYY-MM-DD,daily_rain,daily_rain_source,evap_pan,evap_pan_source,et_short_crop,\
et_short_crop_source,et_morton_wet,et_morton_wet_source,metadata
1,2001-01-12,  0.0,0, 9.0,0, 6.0,26, 5.0,26,"name=NOWHERE"
1,2001-01-13,  2.5,25, 8.0,0, 6.0,26, 4.0,26,"latitude= -36.25"
1,2001-01-14, 11.0,0, 7.0,0, 6.0,26, 3.0,26,"longitude= 147.1"
,,,,,,,,,,"elevation= 412.0 m"
"""
SILO_APSIM = """\
[weather.met.weather]
latitude = -36.25  (DECIMAL DEGREES)
tav = 15.0 (oC) ! a mean, over all years
year  day radn  maxt   mint  rain  evap    vp   code
 ()   () (MJ/m^2) (oC)  (oC)  (mm)  (mm) (hPa)     ()
2001  12   28.0  31.0  15.0   0.0   9.0  12.0 222222
2001  13   21.6  28.0  16.0   2.5   8.0  14.0 222222
2001  14   12.0  22.0  14.0  11.0   7.0  16.0 222222
"""
SILO_TEXT = """\
"19970526" 146 "26/05/1997" -99.9 999 -99.9 999 9999.9 999 999.9 999 9999.9 9999.9
" A dummy row comes first"
" * Data Drill for Lat, Long: -36.25  147.10 (DECIMAL DEGREES)"
" * Elevation:  412m"
Date       Day Date2      T.Max Smx T.Min Smn Rain   Srn  Evap Sev FAO56 Mwet
(yyyymmdd)  () (ddmmyyyy)  (oC)  () (oC)   ()   (mm)  ()  (mm)  ()  (mm) (mm)
20010112    12 12-01-2001  31.0  25  15.0  25    0.0  25   9.0  25   6.0  5.0
20010113    13 13-01-2001  28.0  25  16.0  25    2.5  25   8.0  25   6.0  4.0
20010114    14 14-01-2001  22.0  25  14.0  25   11.0  25   7.0  25   6.0  3.0
"""
CUBIC_FEET = [f"{flow / 0.3048**3:.9f}" for flow in FLOW_M3S]
USGS = """\
# A made-up site
agency_cd\tsite_no\tdatetime\t7_00060_00003\t7_00060_00003_cd
5s\t15s\t20d\t14n\t10s
USGS\t00000001\t2001-01-12\t{}\tA
USGS\t00000001\t2001-01-13\t{}\tA:e
USGS\t00000001\t2001-01-14\t{}\tP
""".format(*CUBIC_FEET)
CAMELS_FLOW = "".join(f"00000001 2001 01 {12 + i} {q} A\n" for i, q in enumerate(CUBIC_FEET))
CAMELS_FORCING = """\
  41.50
 412.00
 86400000
Year Mnth Day Hr dayl(s) prcp(mm/day) srad(W/m2) swe(mm) tmax(C) tmin(C) vp(Pa)
2001 01 12 12\t43200\t0.00\t200.00\t0.00\t3.00\t-4.00\t400.00
2001 01 13 12\t43200\t2.50\t100.00\t0.00\t4.00\t-3.00\t500.00
2001 01 14 12\t21600\t11.00\t100.00\t0.00\t5.00\t-2.00\t600.00
"""
CAMELS_BRITAIN = """\
date,precipitation,pet,temperature,discharge_spec,discharge_vol,peti
2001-01-12,0,0.5,3,1.5,9,0.6
2001-01-13,2.5,0.4,4,2.0,12,0.6
2001-01-14,11,0.3,5,0.5,3,0.6
"""
GRDC = """\
# Latitude (DD):       41.5
# Catchment area (km²):      86.4
# Unit of measure:                  m³/s
# DATA
YYYY-MM-DD;hh:mm; Value
2001-01-12;--:--;    1.500
2001-01-13;--:--;    2.000
2001-01-14;--:--;    0.500
"""
NRFA = """\
file,timestamp,2020-01-01T00:00:00
station,id,99999
station,name,"Nowhere, upper"
dataType,id,gdf
dataType,parameter,Flow
dataType,units,m3/s
data,first,2001-01-12
data,last,2001-01-14
2001-01-12,1.5
2001-01-13,2.0,E
2001-01-14,0.5
"""
GHCN = ghcn_line("PRCP", d12="0T  ", d13="25   ", d14="110   ")

# Each one's text, the name of its layout, and what it holds. Over 86.4 km², 1 m³/s is 1 mm a day.
LAYOUTS = [
    (BUREAU_RAIN, "Bureau of Meteorology daily rainfall", {"rain": RAIN}),
    (
        REFERENCE_STATION,
        "Reference Station, with area 86.4 km², latitude -36.25",
        {"flow": FLOW_M3S},
    ),
    (WATER_DATA_ONLINE, "Water Data Online, with latitude -36.25", {"flow": FLOW_M3S}),
    (
        SILO_CSV,
        "SILO CSV, with latitude -36.25°, longitude 147.1°, elevation 412",
        {"rain": RAIN, "pet": (5, 4, 3)},
    ),
    (
        SILO_APSIM,
        "SILO APSIM",
        {"rain": RAIN, "pan": (9, 8, 7), "vapour_pressure": (1.2, 1.4, 1.6)},
    ),
    (
        SILO_TEXT,
        "SILO text, with latitude -36.25°, longitude 147.1°, elevation 412",
        {"rain": RAIN, "pet": (5, 4, 3)},
    ),
    (USGS, "USGS RDB", {"flow": FLOW_M3S}),
    (CAMELS_FLOW, "CAMELS-US streamflow", {"flow": FLOW_M3S}),
    (CAMELS_FORCING, "with area 86.4 km²", {"rain": RAIN, "solar_radiation": (100, 50, 25)}),
    (CAMELS_BRITAIN, "CAMELS-GB", {"rain": RAIN, "pet": (0.5, 0.4, 0.3), "flow": FLOW_M3S}),
    (GRDC, "GRDC, with area 86.4 km², latitude 41.5", {"flow": FLOW_M3S}),
    (NRFA, "National River Flow Archive", {"flow": FLOW_M3S}),
    (GHCN, "GHCN-Daily", {"rain": RAIN}),
]
