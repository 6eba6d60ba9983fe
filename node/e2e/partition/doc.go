// Package partition cuts a cluster in two with nftables, in network namespaces
// that it makes. It needs root and the build tag partition: run make partition.
package partition
