// Package snmp is a read-only SNMP v1 and v2c agent for any tree of values.
package snmp

import (
	"errors"
	"net"
	"net/netip"
	"slices"

	"github.com/gosnmp/gosnmp"
)

const (
	// maxMessage bounds a reply, and so how much a forged sender can have aimed at another.
	maxMessage = 8 << 10
	// maxVariables bounds the work for one request. The codec's error index is one byte.
	maxVariables = 200
)

// Agent answers requests. Its functions are called for each one, so what they return may change.
type Agent struct {
	Allows  func(sender netip.Addr) bool
	Accepts func(community string) bool
	Tree    func() Tree
}

// Serve answers until conn is closed. Senders that are refused, and messages that make no sense, get no reply.
func (a Agent) Serve(conn *net.UDPConn) {
	buffer := make([]byte, maxMessage)
	for {
		n, sender, err := conn.ReadFromUDPAddrPort(buffer)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil || !a.Allows(sender.Addr()) {
			continue
		}
		if reply := a.respond(buffer[:n:n]); reply != nil {
			_, _ = conn.WriteToUDPAddrPort(reply, sender) // the manager asks again
		}
	}
}

func (a Agent) respond(message []byte) []byte {
	request, oids, ok := decode(message)
	if !ok || !a.Accepts(request.Community) {
		return nil
	}
	r := response{gosnmp.SnmpPacket{
		Version: request.Version, Community: request.Community, PDUType: gosnmp.GetResponse, RequestID: request.RequestID,
	}}
	v1 := request.Version == gosnmp.Version1
	switch kind := request.PDUType; {
	case len(oids) > maxVariables:
		r.Error = gosnmp.TooBig
	case kind == gosnmp.GetRequest:
		r.get(a.Tree(), oids)
	case kind == gosnmp.GetNextRequest:
		r.step(a.Tree(), slices.Clone(oids))
	case kind == gosnmp.GetBulkRequest && !v1:
		r.bulk(a.Tree(), oids, min(int(request.NonRepeaters), len(oids)), int(request.MaxRepetitions))
	case kind == gosnmp.SetRequest && v1:
		r.refuse(gosnmp.NoSuchName, 0, oids)
	case kind == gosnmp.SetRequest:
		r.refuse(gosnmp.NotWritable, 0, oids)
	default:
		return nil
	}
	if missing := slices.IndexFunc(r.Variables, unknownToV1); v1 && missing >= 0 {
		r.refuse(gosnmp.NoSuchName, missing, oids)
	}
	return r.encode(request.PDUType == gosnmp.GetBulkRequest)
}

func decode(message []byte) (request *gosnmp.SnmpPacket, oids []OID, ok bool) {
	// gosnmp's own receive path also guards its decoder this way.
	defer func() { ok = recover() == nil && ok }()
	request, err := (&gosnmp.GoSNMP{Version: gosnmp.Version2c}).SnmpDecodePacket(message)
	if err != nil || request.Version != gosnmp.Version1 && request.Version != gosnmp.Version2c {
		return nil, nil, false
	}
	for _, variable := range request.Variables {
		oid, valid := parseOID(variable.Name)
		if !valid {
			return nil, nil, false
		}
		oids = append(oids, oid)
	}
	return request, oids, true
}

func unknownToV1(v gosnmp.SnmpPDU) bool {
	return v.Type == gosnmp.Counter64 || v.Type == gosnmp.NoSuchObject || v.Type == gosnmp.NoSuchInstance || v.Type == gosnmp.EndOfMibView
}

type response struct{ gosnmp.SnmpPacket }

func (r *response) get(tree Tree, oids []OID) {
	for _, oid := range oids {
		r.Variables = append(r.Variables, tree.get(oid).named(oid))
	}
}

// step adds the successor of each cursor and moves it there. It reports whether any had one.
func (r *response) step(tree Tree, cursors []OID) (moved bool) {
	for i := range cursors {
		oid, value := tree.next(cursors[i])
		for r.Version == gosnmp.Version1 && value.pdu.Type == gosnmp.Counter64 {
			oid, value = tree.next(oid)
		}
		cursors[i], moved = oid, moved || value.pdu.Type != gosnmp.EndOfMibView
		r.Variables = append(r.Variables, value.named(oid))
	}
	return moved
}

func (r *response) bulk(tree Tree, cursors []OID, nonRepeaters, repetitions int) {
	r.step(tree, cursors[:nonRepeaters])
	repeaters := cursors[nonRepeaters:]
	for range repetitions {
		if len(r.Variables)+len(repeaters) > maxVariables || !r.step(tree, repeaters) {
			return
		}
	}
}

// refuse blames the variable at position, and gives back the names that were asked for.
func (r *response) refuse(why gosnmp.SNMPError, position int, oids []OID) {
	r.Error, r.ErrorIndex, r.Variables = why, uint8(min(position+1, len(oids))), nil
	for _, oid := range oids {
		r.Variables = append(r.Variables, gosnmp.SnmpPDU{Name: oid.String(), Type: gosnmp.Null})
	}
}

// encode shortens a bulk reply that is too long, and turns any other into tooBig.
func (r *response) encode(bulk bool) []byte {
	for {
		message, err := r.MarshalMsg()
		switch {
		case err == nil && len(message) <= maxMessage:
			return message
		case err != nil || len(r.Variables) == 0:
			return nil
		case bulk && len(r.Variables) > 1:
			r.Variables = r.Variables[:len(r.Variables)/2]
		default:
			r.Error, r.ErrorIndex, r.Variables = gosnmp.TooBig, 0, nil
		}
	}
}
