package store

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"
)

func TestDescriptorsFollowTheDisksAndWhatRestartsLeft(t *testing.T) {
	t.Parallel()
	var large Options
	for range 8 {
		large.Disks = append(large.Disks, DiskOptions{Path: t.TempDir(), Size: 4e12})
	}
	if got := large.Descriptors(); got != 8*(2048+filesBesides) {
		t.Errorf("8 disks of 4 TB need %d", got)
	}
	dir := t.TempDir()
	small := Options{Disks: []DiskOptions{{Path: dir, Size: DefaultDiskSize}}}
	for n := range 30 {
		if err := os.WriteFile(filepath.Join(dir, fmt.Sprintf("main-%016x.seg", n)), nil, 0o600); err != nil {
			t.Fatal(err)
		}
	}
	if got := small.Descriptors(); got != 128+30+filesBesides {
		t.Errorf("the default disk with 30 short segments needs %d", got)
	}
}
