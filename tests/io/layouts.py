"""Made-up files in the layouts of agencies, loggers and production databases."""

NOTES = "".join(f"# Note {line}: provisional, and subject to revision.\n" for line in range(70))


def rdb_site(site, series, *rows):
    return (
        f"# Data provided for site {site}\n"
        "#    TS   parameter     statistic     Description\n"
        f"#    {series}       72019     00003     "
        "Depth to water level, feet below land surface (Mean)\n"
        "#\n"
        "#     P  Provisional data subject to revision.\n"
        f"agency_cd\tsite_no\tdatetime\t{series}_72019_00003\t{series}_72019_00003_cd\n"
        "5s\t15s\t20d\t14n\t10s\n"
    ) + "".join(f"USGS\t{site}\t{date}\t{value}\tP\n" for date, value in rows)


DIVER_SETTINGS = """\
Data file for DataLogger.
==============================================================================
COMPANY    : Meadow Water, Ltd
DATE       : 16/03/2021
TIME       : 09:12:44
FILENAME   : C:\\Data\\PZ4.MON
==========================    BEGINNING OF DATA     ==========================
[Logger settings]
  Instrument type         =Micro-Diver=15
  Serial number           =..00-A1234  215.
  Instrument number       =          UTC+1
                          =0
  Location                =PZ4
  Sample period           =H06
  Number of channels      =2
[Channel 1]
  Identification          =PRESSURE
  Reference level         =400,000   cm
  Range                   =1750,000  cm
  Altitude                =0      m
[Channel 2]
  Identification          =TEMPERATURE
  Reference level         =-20,000   °C
  Range                   =100,000   °C

[Series settings]
  Location                =PZ4
  Sample period           =00 06:00:00 0
  Start date / time       =00:00:06 15/03/21
[Channel 1 from data header]
  Identification          =PRESSURE
  Reference level         =400,000   cm
[Channel 2 from data header]
  Identification          =TEMPERATURE
  Reference level         =-20,000   °C

[Data]
2
"""
DIVER_END = "END OF DATA FILE OF DATALOGGER FOR WINDOWS\n"
DIVER_TABLE = (
    "Date/time;Water head[cm];Temperature[°C]\n"
    "2021/03/15 06:00:00;1840,5;9,8\n"
    "2021/03/15 12:00:00;1837,0;9,7\n"
)
SOLINST = """\
Serial_number:
7000123
Project ID:
Meadow
Location:
PZ4
LEVEL
UNIT: ft
Offset: 0.000000 ft
TEMPERATURE
UNIT: °C
Date,Time,ms,LEVEL,TEMPERATURE
3/15/2021,06:00:00 am,0,60.412,9.812
3/15/2021,12:00:00 pm,0,60.381,9.795
"""
LAYOUTS = {
    "daily.rdb": NOTES + rdb_site("0900100", 4411, ("2021-03-15", 18.4), ("2021-03-16", 18.5)),
    "sites.rdb": NOTES
    + rdb_site("0900100", 4411, ("2021-03-15", 18.4), ("2021-03-16", 18.5))
    + rdb_site("0900150", 4500)
    + rdb_site("0900200", 977, ("2021-03-15", 7.25)),
    "levels.txt": NOTES + "# lev_dt        Date level measured\n"
    "# lev_va        Water-level value in feet below land surface\n"
    '#     ""         The level is static\n'
    "agency_cd\tsite_no\tlev_dt\tlev_tm\tlev_tz_cd\tlev_va\tlev_status_cd\n"
    "5s\t15s\t10d\t5d\t5s\t12s\t1s\n"
    "USGS\t0900100\t2021-03-15\t\t\t28.33\t\n"
    "USGS\t0900100\t2021-06-15\t09:22\tPDT\t28.91\t\n",
    "solinst.csv": SOLINST,
    "solinst_commas.csv": SOLINST.replace(",", ";").replace(".", ","),
    "solinst.lev": "Data file for DataLogger.\n[Instrument info from data header]\n"
    "    Location     =PZ4\n[CHANNEL 1 from data header]\n    Identification  =LEVEL\n"
    "    Unit      =m\n[CHANNEL 2 from data header]\n    Identification  =TEMPERATURE\n"
    "    Unit      =Deg C\n[Data]\n2\n"
    "2021/03/15 06:00:00.0       18.405      9.8\n"
    "2021/03/15 12:00:00.0       18.370      9.7\n" + DIVER_END,
    "diver.csv": DIVER_SETTINGS + DIVER_TABLE + DIVER_END,
    "diver_bare.csv": DIVER_TABLE,
    "diver.MON": DIVER_SETTINGS + "2021/03/15 06:00:00.0     1840,500       9,800\n"
    "2021/03/15 12:00:00.0     1837,000       9,700\n" + DIVER_END,
    "campbell.dat": '"TOA5","PZ4","CR1000","5498","CR1000.Std.11","CPU:wells.CR1","1554","Hourly"\n'
    '"TIMESTAMP","RECORD","Level_Avg","BattV_Min"\n"TS","RN","m","Volts"\n"","","Avg","Min"\n'
    '"2021-03-15 06:00:00",0,18.4,12.9\n"2021-03-15 12:00:00",1,"NAN",12.8\n',
    "heads.smp": " PZ4   15/03/2021   12:00:00   18.40\n PZ4\t15/06/2021  12:00:00 \t17.90  x\n"
    " 17    15/06/2021   12:00:00   11.25\n",
    "blocks.vol": "-- From the database\n*METRIC\n*DAILY\n*HRS_IN_DAYS\n*DATE *OIL *GAS *DAYS\n"
    "*NAME K 7\n01.03.2021  410.0  52000  24.0\n02.03.2021  200.5  26000  12.0 -- a trip\n\n"
    "*NAME 'K8'\n01.03.2021  90.0  9000  24.0\n",
    "columns.vol": "*FIELD\n*MONTHLY\n*MSTB\n*WELL\t*DAY\t*MONTH\t*YEAR\t*OIL\t*GAS\n"
    "K 7\t1\t3\t2021\t12.5\t900\nK 7\t1\t4\t2021\t\t850\n",
    "dino.csv": "Titel:,,,,,,,\nPeriode aangevraagd:,01-01-1800,tot:,29-03-2024,,,,\n"
    "Referentie:,NAP,,,,,,\n\n"
    "Locatie,Filternummer,X-coordinaat,Maaiveld (cm t.o.v. NAP),Startdatum,Einddatum,Top,Onder\n"
    "B99X0001,001,100000,126,15-10-2019,29-07-2020,-300,-400\n"
    "B99X0001,001,100000,127,29-07-2020,28-07-2022,-300,-400\n\n"
    "Locatie,Filternummer,Peildatum,Stand (cm t.o.v. MV),Stand (cm t.o.v. NAP),Bijzonderheid,,\n"
    "B99X0001,001,15-03-2021,64,63,,,,\nB99X0001,001,29-03-2021,,,D,,,\n"
    "B99X0001,001,14-04-2021,70,57,,,,\n",
    "wiski.csv": "Station Site:\tMeadow, north side\nStation Name:\tPZ4\nLocalX:\t75000\n"
    "Datum:\t-2.021\nTime series Unit:\tmNAP\n"
    "Date\tTime\tValue\tState of value\n15-03-2021\t13:00:00\t-0.607\t40\n"
    "16-03-2021\t13:00:00\t-0.612\t40\n",
    "monthly.csv": "Wellbore name,NPDCode,Year,Month,On Stream,Oil,WI\n,,,,hrs,Sm3,Sm3\n"
    "K7,7405,2021,3,744,12400,NULL\nK7,7405,2021,4,NULL,NULL,NULL\n",
}
