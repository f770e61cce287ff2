//! The headings and words that maintenance systems use. Each list has the surest first, in the form of `heading::key`.

use crate::layout::heading::Heading;

/// Headings that can only be an asset's id, in a register or on a work order.
pub const ASSET_ID: &str = "assetnum assetid assetnumber assetno assetnr assetcode assettag compid objcode \
    equipmentid equipmentnumber \
    equipmentno equipmentnr equipmentcode equipmenttag equipid equipno equnr eqnum machineid machineno machinenumber \
    machinecode tagnumber tagno tagid deviceid vehicleid unitid unitnumber unitno anlagennummer anlagennr \
    equipmentnummer maschinennummer inventarnummer inventorynumber инвентарныйномер инвномер кодоборудования \
    设备编号 設備番号";
/// These name the asset's id in a register, and the order's id in a table of work orders.
pub const PLAIN_ID: &str = "id code number no nr num nummer código codice код номер";
/// These name the asset's id or, if another column has the id, its name.
pub const ASSET: &str = "asset assets equipment tag machine device vehicle anlage maschine équipement equipo equipamento \
    macchina оборудование 设备";
pub const PLACE: &str = "functionallocation functionalloc functlocation funcloc floc tplnr technischerplatz";
pub const NAME: &str = "name assetname equipmentname machinename devicename description assetdescription \
    equipmentdescription descriptionoftechnicalobject eqktx title designation bezeichnung beschreibung nom désignation \
    nombre descripción nome descrizione descrição наименование наименованиеоборудования \
    название compdesc objdesc 设备名称";
pub const MODEL: &str = "model modelid modelnumber modelno modelnum modelname modelcode assetmodel equipmentmodel \
    manufacturermodel makemodel typbz modell typbezeichnung modèle modelo modello модель марка 型号";
pub const PARENT: &str = "parentid parentassetid parentassetnumber parentassetcode parentassettag parentcode \
    parenttag parentnumber parentno parentequipmentid parentequipmentnumber parent parentasset parentequipment \
    superordinateequipment superordequipment superordequip superiorequipment superiorequip hequi fittedto partof ispartof \
    belongsto installedon installedin componentof parentname parentassetname superiorfunctionallocation \
    supfunctloc tplma übergeordnetesequipment übergeordequipment gehörtzu \
    übergeordnet équipementparent equipopadre родитель входитвсостав";

pub const ORDER_ID: &str = "wonum workorder workordernumber workorderno workordernum workordercode workorderid wo woid \
    wonumber wono wonr order orderid ordernumber orderno aufnr requestid requestnumber requestno request \
    notification notificationnumber qmnum ticket ticketid ticketnumber jobid jobnumber jobno job taskid \
    auftrag \
    auftragsnummer auftragsnr meldung ot ordendetrabajo номерзаявки заявка наряд заказ";
pub const TITLE: &str = "title workordertitle wotitle summary subject shorttext shortdescription briefdescription ktext \
    workorderdescription wodescription description workdescription problemdescription faultdescription task taskname \
    workrequested workordername issue kurztext titel beschreibung titre objet título descripción descrizione \
    описание название name work workdone workperformed";
pub const LONG_TEXT: &str = "longdescription longtext details description langtext beschreibung";
pub const FAILURE_CODE: &str = "problemcode failurecode faultcode problemtype failuremode failuremodecode damagecode defectcode \
    failuretype failurecause causecode failureclass failure fault problem cause fehlercode schadenscode schadensbild \
    codedéfaut codepanne códigodefalla códigodefallo codiceguasto кодотказа коднеисправности";
pub const STATUS: &str =
    "status wostatus workorderstatus orderstatus systemstatus state statut estado stato статус";
pub const WORK_TYPE: &str = "worktype wotype workordertype ordertype maintenancetype jobtype typeofwork tasktype \
    assetmaintenancetype auart type \
    category auftragsart tipo видработ тип";
pub const PRIORITY: &str = "priority priorität priorité prioridad priorità приоритет";

/// Fragments of a heading that mark a column of dates as the date raised.
pub const RAISED: &str = "raised reported report malfunctionstart malfstart failure failed breakdown notif created \
    wodate orderdate erdat creation opened open requested request submitted logged entered issued gemeldet angelegt erfasst erstellt créé \
    création creación creado creazione создан заявк отказ";
/// The start of the work stands in for the date raised if no column gives that.
pub const STARTED: &str = "start begin beginn début inicio inizio начал";
pub const COMPLETED: &str = "complet actualfinish actfinish actualend finish malfunctionend malfend repaired resolved \
    fixed done closed close enddate endtime ended istende getri erledigt abgeschl abschluss fertig terminé clôtur cierre cerrad \
    finaliz chius заверш закрыт выполн";
/// A heading with one of these holds a planned date, and not an actual one.
pub const FORESEEN: &str = "due target targ sched plan basic required estim expect suggest project promis forecast \
    desired deadline laterthan earlierthan soll geplant план срок";
/// A completion that is estimated or asked for.
pub const FORESEEN_ENDS: [&str; 3] = ["est", "req", "requested"];

/// Whole words of a status.
pub const IS_COMPLETED: &str = "completed complete comp closed close clsd teco histedit done finished resolved noco \
    abgeschlossen erledigt tabg terminé clôturé cerrada cerrado chiuso закрыт закрыта выполнен выполнена завершен";
pub const IS_CANCELLED: &str = "cancelled canceled can cancel void voided rejected declined duplicate skipped incomplete dlfl storniert \
    annulé cancelada cancelado annullato отменен отменена";
pub const IS_OPEN: &str = "open reopened progress inprg hold waiting pending wappr wmatl offen открыта";
/// The starts of the words of a work type.
pub const IS_PLANNED: &str = "preventive preventative preventiv préventi planned scheduled routine inspection \
    calibration lubrication wartung inspektion ппр планов";
pub const PLANNED_CODES: [&str; 5] = ["pm", "ppm", "pdm", "cal", "то"];

pub fn names_asset(heading: &Heading) -> bool {
    [ASSET_ID, PLAIN_ID, ASSET, PLACE, "assetname equipmentname machinename name"]
        .iter()
        .any(|it| heading.rank(it).is_some())
}

/// Whether a property of this name identifies something, and measures nothing.
pub fn names_code(property: &str) -> bool {
    let ends =
        ["no", "nr", "number", "id", "code", "serial", "version", "firmware", "revision", "barcode", "sku"];
    property.rsplit('_').next().is_some_and(|last| ends.contains(&last))
}
