package snmp

import (
	"slices"
	"strconv"
	"strings"

	"github.com/gosnmp/gosnmp"
)

// OID names an object.
type OID []uint32

// Sub returns the OID of an object below o.
func (o OID) Sub(arcs ...uint32) OID { return slices.Concat(o, arcs) }

func (o OID) String() string {
	var text []byte
	for _, arc := range o {
		text = strconv.AppendUint(append(text, '.'), uint64(arc), 10)
	}
	return string(text)
}

func (o OID) within(prefix OID) bool {
	return len(o) >= len(prefix) && slices.Equal(o[:len(prefix)], prefix)
}

func parseOID(text string) (OID, bool) {
	var oid OID
	for part := range strings.SplitSeq(strings.TrimPrefix(text, "."), ".") {
		arc, err := strconv.ParseUint(part, 10, 32)
		if err != nil {
			return nil, false
		}
		oid = append(oid, uint32(arc))
	}
	return oid, true
}

// Value is an object's value.
type Value struct{ pdu gosnmp.SnmpPDU }

// Text is an OCTET STRING.
func Text(text string) Value { return Value{gosnmp.SnmpPDU{Type: gosnmp.OctetString, Value: text}} }

// Integer is an INTEGER, which has 32 bits.
func Integer(n int) Value { return Value{gosnmp.SnmpPDU{Type: gosnmp.Integer, Value: n}} }

// Counter is a Counter64. SNMP v1 has none, and does not see these objects.
func Counter(n uint64) Value { return Value{gosnmp.SnmpPDU{Type: gosnmp.Counter64, Value: n}} }

func (v Value) named(oid OID) gosnmp.SnmpPDU {
	v.pdu.Name = oid.String()
	return v.pdu
}

// Object is a scalar or a table's column.
type Object struct {
	oid      OID
	scalar   bool
	rows     []uint32
	value    func(position int) Value
	unlisted bool
}

// Scalar is one value, at oid itself as in STON. GET also finds it at the customary oid.0.
func Scalar(oid OID, value Value) Object {
	return Object{oid: oid, scalar: true, value: func(int) Value { return value }}
}

// Column has a value at oid.row for each of rows, which ascend. value is given the row's position.
func Column(oid OID, rows []uint32, value func(position int) Value) Object {
	return Object{oid: oid, rows: rows, value: value}
}

// Unlisted returns the object such that GET finds it and a walk passes it by.
func (o Object) Unlisted() Object {
	o.unlisted = true
	return o
}

// Tree is the objects that an agent serves, in the order of their OIDs. None may lie below another.
type Tree []Object

// get gives NoSuchObject or NoSuchInstance for what is not there.
func (t Tree) get(oid OID) Value {
	for _, o := range t {
		if !oid.within(o.oid) {
			continue
		}
		rest := oid[len(o.oid):]
		if o.scalar && (len(rest) == 0 || slices.Equal(rest, OID{0})) {
			return o.value(0)
		}
		if len(rest) == 1 {
			if position, found := slices.BinarySearch(o.rows, rest[0]); found {
				return o.value(position)
			}
		}
		return Value{gosnmp.SnmpPDU{Type: gosnmp.NoSuchInstance}}
	}
	return Value{gosnmp.SnmpPDU{Type: gosnmp.NoSuchObject}}
}

// next gives the first value after oid, or oid and EndOfMibView.
func (t Tree) next(oid OID) (OID, Value) {
	for _, o := range t {
		position := 0
		switch {
		case o.unlisted:
			continue
		case slices.Compare(oid, o.oid) < 0:
			if o.scalar {
				return o.oid, o.value(0)
			}
		case !oid.within(o.oid):
			continue
		case len(oid) > len(o.oid):
			var found bool
			position, found = slices.BinarySearch(o.rows, oid[len(o.oid)])
			if found {
				position++
			}
		}
		if position < len(o.rows) {
			return o.oid.Sub(o.rows[position]), o.value(position)
		}
	}
	return oid, Value{gosnmp.SnmpPDU{Type: gosnmp.EndOfMibView}}
}
