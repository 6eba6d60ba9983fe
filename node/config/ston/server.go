package ston

import (
	"cmp"
	"strconv"

	"tiercache/tier/rules"
)

var nodeMappings = []mapping{
	{"Host/Name", "name"},
	{"Cache/Storage/@DiskFailSec", "store.fail_window"},
	{"Cache/Storage/@DiskFailCount", "store.fail_count"},
	{"Cache/Freshness", "store.freshness"},
	{"Cache/EmergencyMode", "store.emergency_mode"},
}

var syncMappings = []mapping{{".", "sync.url"}, {"@Timeout", "sync.timeout"}, {"@Cycle", "sync.cycle"}}

// node reads the settings of the whole node.
func (im *importer) node(server *element) settings {
	node := settings{}
	im.copyValues(server, node, "", nodeMappings)
	for _, disk := range server.filled("Cache/Storage/Disk") {
		node.add("store.disks", im.disk(disk))
	}
	if manager := im.first(server.all("Host/Manager")); manager != nil {
		im.listener(manager, node, "admin.", "10040", im.administrators(manager))
	}
	if snmp := im.first(im.active(server.all("Host/SNMP"))); snmp != nil {
		im.listener(snmp, node, "admin.snmp.", "161", snmp.filled("Allow"))
		node["admin.snmp.community"] = value{text: "public", comment: "a guess: use the one that your monitors send"}
		im.note(snmp.at, snmp.path(), `tiercache needs a community; "public" was filled in`)
	}
	if list := im.first(im.active(server.all("Sync/Purge"))); list != nil {
		im.copyValues(list, node, "", syncMappings)
	}
	return node.differing("", nil)
}

func (im *importer) active(elements []*element) (active []*element) {
	for _, e := range elements {
		if im.isActive(e, false) {
			active = append(active, e)
		} else {
			im.leaveOut(e, "it is not Active")
		}
	}
	return active
}

func (im *importer) first(elements []*element) *element {
	if len(elements) == 0 {
		return nil
	}
	for _, other := range elements[1:] {
		im.leaveOut(other, "tiercache takes one, and has that of line %d", elements[0].at.line)
	}
	return elements[0]
}

// administrators are the Allow lines that may change things. tiercache has no read-only role.
func (im *importer) administrators(manager *element) (granted []*element) {
	usual := im.one(manager, "@Role")
	for _, allow := range manager.filled("Allow") {
		if role := cmp.Or(im.one(allow, "@Role"), usual); role == nil || role.is("Admin") {
			granted = append(granted, allow)
		} else {
			im.leaveOut(allow, "%s has the Role %s, which may only read; admin.allow would also let it purge", allow.text, role.text)
		}
	}
	return granted
}

// listener sets the listen and allow keys below prefix. The port opens beyond loopback only if someone there is allowed.
func (im *importer) listener(e *element, node settings, prefix, port string, allowed []*element) {
	host := "127.0.0.1"
	for _, allow := range allowed {
		addresses, err := rules.ParseIPRange(allow.text)
		if err != nil {
			im.leaveOut(allow, "%v", err)
			continue
		}
		node.add(prefix+"allow", value{at: allow.at, text: allow.text})
		if !addresses.First.Is4() || !addresses.First.IsLoopback() || !addresses.Last.IsLoopback() {
			host = ""
		}
	}
	if len(node[prefix+"allow"].items) == 0 {
		im.note(e.at, e.path(), "no Allow was carried over, so only this machine is admitted; list others in %sallow", prefix)
	}
	if given := im.one(e, "@Port"); given != nil {
		if _, err := strconv.ParseUint(given.text, 10, 16); err == nil {
			port = given.text
		} else {
			im.leaveOut(given, "expected a port, got %q", given.text)
		}
	}
	node[prefix+"listen"] = value{at: e.at, text: host + ":" + port}
}
