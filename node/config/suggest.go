package config

import "strings"

// nearest gives the key of section that is most like name, and whether it is
// like enough to be what was meant.
func nearest(section *field, name string) (best string, likely bool) {
	least := -1
	for _, f := range section.fields {
		d := distance(name, f.name)
		if len(name) >= 3 && (strings.HasPrefix(f.name, name) || strings.HasPrefix(name, f.name)) {
			d = min(d, 2)
		}
		if least < 0 || d < least {
			best, least = f.name, d
		}
	}
	return best, least <= max(2, len(name)/3)
}

// elsewhere gives the shallowest place below section, or failing that in the
// whole schema, that has a key of exactly this name.
func elsewhere(section *field, sectionKey, name string) (string, bool) {
	type visit struct {
		section *field
		key     string
	}
	for _, start := range []visit{{section, sectionKey}, {schema.child(defaultsKey), defaultsKey}, {schema, ""}} {
		for queue := []visit{start}; len(queue) > 0; queue = queue[1:] {
			for _, f := range queue[0].section.fields {
				key := subKey(queue[0].key, f.name)
				if f.name == name {
					return key, true
				}
				if f.shape == sectionList {
					key += "[]"
				}
				queue = append(queue, visit{f, key})
			}
		}
	}
	return "", false
}

// distance counts the insertions, deletions, changes and swaps that turn a into b.
func distance(a, b string) int {
	d := make([][]int, len(a)+1)
	for i := range d {
		d[i] = make([]int, len(b)+1)
		for j := range d[i] {
			if i == 0 || j == 0 {
				d[i][j] = i + j
				continue
			}
			change := d[i-1][j-1]
			if a[i-1] != b[j-1] {
				change++
			}
			d[i][j] = min(change, d[i-1][j]+1, d[i][j-1]+1)
			if i > 1 && j > 1 && a[i-1] == b[j-2] && a[i-2] == b[j-1] {
				d[i][j] = min(d[i][j], d[i-2][j-2]+1)
			}
		}
	}
	return d[len(a)][len(b)]
}
