package memory

import (
	"tiercache/store"
	"tiercache/tier/units"
)

// What a node needs besides store.memory; docs/store.md has the table.
const (
	programBytes  = 32*units.MiB + leastGarbage
	bytesEachDisk = 4 * units.MiB
	// diskPerIndexByte supposes objects of 128 KiB, at 32 bytes of index each.
	diskPerIndexByte = 4096
	leastFitted      = 4 * units.MiB
)

func overhead(o store.Options) int64 { return programBytes + int64(len(o.Disks))*bytesEachDisk }

// Footprint is what a node takes with store.memory full, in whole MiB, before its index and its connections.
func Footprint(o store.Options) int64 {
	mebibytes := o.Memory / units.MiB
	return overhead(o) + (mebibytes+mebibytes*leastPercent/100)*units.MiB
}

// Fit lowers store.memory to three fifths of what a limit leaves. The rest is for garbage and connections.
func Fit(o store.Options, limit int64) int64 {
	room := limit - overhead(o)
	for _, d := range o.Disks {
		room -= d.Size / diskPerIndexByte
	}
	return min(o.Memory, max(room/5*3/units.MiB*units.MiB, leastFitted))
}
