package main

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"tiercache/admin"
	"tiercache/admin/client"
)

// trafficWindow is the seconds over which status averages.
const trafficWindow = 10

func statusCommand() *cobra.Command {
	var f clientFlags
	cmd := &cobra.Command{
		Use:   "status",
		Short: "Show the cluster's nodes and what is wrong with them",
		Long: `Show the cluster as one node sees it, with the traffic of the last 10 seconds.

Exit status: 0 if all is well; 3 if any node has a problem; 1 if the call failed.`,
		Example:           "  tiercache status\n  tiercache status --admin 192.0.2.21:10040 --json",
		Args:              noArguments("; a node's address goes after --admin"),
		ValidArgsFunction: cobra.NoFileCompletions,
	}
	return f.bind(cmd, func(cmd *cobra.Command, api *client.Client, _ []string) error {
		all, err := api.Overview(cmd.Context(), trafficWindow)
		if err != nil {
			return err
		}
		cluster, status := assess(all.Members), exitOK
		if !cluster.Healthy {
			status = exitPartial
		}
		return finish(cmd, &f, cluster, cluster.String(), status)
	})
}

type clusterStatus struct {
	Healthy bool           `json:"healthy"`
	Members []memberStatus `json:"members"`
}

type memberStatus struct {
	admin.MemberReport
	Problems []string `json:"problems"`
}

// assess lists the parents first.
func assess(members []admin.MemberReport) clusterStatus {
	slices.SortFunc(members, func(a, b admin.MemberReport) int {
		return cmp.Or(cmp.Compare(b.Role, a.Role), cmp.Compare(a.Name, b.Name))
	})
	cluster := clusterStatus{Healthy: true}
	for _, m := range members {
		problems := problemsOf(m)
		cluster.Healthy = cluster.Healthy && len(problems) == 0
		cluster.Members = append(cluster.Members, memberStatus{m, problems})
	}
	return cluster
}

func problemsOf(m admin.MemberReport) []string {
	if m.State != "alive" {
		return []string{m.State}
	}
	problems := []string{}
	if m.SettingsDiffer {
		problems = append(problems, "vhost or key settings differ")
	}
	if m.Incompatible {
		problems = append(problems, "incompatible version")
	}
	problems = append(problems, passOverProblems(m.PassedOver)...)
	if m.Report == nil {
		return append(problems, "no answer")
	}
	if m.Report.NotReady != "" {
		problems = append(problems, m.Report.NotReady)
	}
	if len(m.Report.Awaited) > 0 {
		problems = append(problems, "revalidates what it held at its start, until it hears from "+strings.Join(m.Report.Awaited, ", "))
	}
	if m.Report.State != "Healthy" {
		problems = append(problems, strings.ToLower(m.Report.State))
	}
	problems = append(problems, m.Report.CertificateProblems...)
	problems = append(problems, m.Report.Problems...)
	for _, disk := range m.Report.Disks {
		if disk.Status != "Normal" {
			problems = append(problems, fmt.Sprintf("disk %s is %s", disk.Path, strings.ToLower(disk.Status)))
		}
	}
	for _, origin := range m.Report.Origins {
		if !origin.Active && !origin.Standby {
			problems = append(problems, fmt.Sprintf("origin %s of %s is out", origin.Address, origin.Vhost))
		}
	}
	return problems
}

// passOverProblems has a line for each reason, however many nodes share it.
func passOverProblems(all []admin.PassOver) (problems []string) {
	const mostNames = 3
	nodes := map[string][]string{}
	for _, p := range all {
		why := p.Reason
		if p.Vhost != "" {
			why += " for " + p.Vhost
		}
		nodes[why] = append(nodes[why], p.By)
	}
	for _, why := range slices.Sorted(maps.Keys(nodes)) {
		names := nodes[why]
		by := strings.Join(names[:min(len(names), mostNames)], ", ")
		if len(names) > mostNames {
			by += fmt.Sprintf(" and %d more", len(names)-mostNames)
		}
		problems = append(problems, fmt.Sprintf("passed over by %s: %s", by, why))
	}
	return problems
}

func (c clusterStatus) String() string {
	rows := table{{"NODE", "ROLE", "STATE", "ADDRESS", "SHARE", "REQ/S", "HITS", "STORED", "VERSION"}}
	var problems table
	for _, m := range c.Members {
		share := "-"
		if m.Share > 0 {
			share = fmt.Sprintf("%.1f%%", 100*m.Share)
		}
		rate, hits, stored := loadOf(m.Report)
		rows.add(m.Name, roleOf(m.Member), m.State, cmp.Or(m.Address, "-"), share, rate, hits, stored, m.Version)
		for _, problem := range m.Problems {
			problems.add("  "+m.Name, problem)
		}
	}
	if c.Healthy {
		return fmt.Sprintf("%s\n%s, no problems\n", rows, counted(len(c.Members), "node"))
	}
	return fmt.Sprintf("%s\n%s, %s:\n%s", rows, counted(len(c.Members), "node"), counted(len(problems), "problem"), problems) + c.forgetAdvice()
}

// forgetAdvice names the nodes that have failed, or that others wait for in vain.
func (c clusterStatus) forgetAdvice() string {
	gone := map[string]bool{}
	for _, m := range c.Members {
		if m.Report != nil {
			for _, name := range m.Report.Awaited {
				gone[name] = true
			}
		}
	}
	for _, m := range c.Members {
		gone[m.Name] = m.State != "alive"
	}
	var advice strings.Builder
	for _, name := range slices.Sorted(maps.Keys(gone)) {
		if gone[name] {
			fmt.Fprintf(&advice, "If %s will not come back: tiercache forget %[1]s\n", printable(name))
		}
	}
	return advice.String()
}

func roleOf(m admin.Member) string {
	switch {
	case m.Standby && m.Slot != "":
		return "standby for " + m.Slot
	case m.Standby:
		return "standby"
	}
	return m.Role
}

func loadOf(report *admin.Report) (rate, hits, stored string) {
	rate, hits, stored = "-", "-", "-"
	if report == nil {
		return rate, hits, stored
	}
	var sum admin.Traffic
	for _, second := range report.Traffic {
		sum.Requests, sum.Hits = sum.Requests+second.Requests, sum.Hits+second.Hits
	}
	rate = fmt.Sprintf("%.1f", float64(sum.Requests)/float64(max(len(report.Traffic), 1)))
	if sum.Requests > 0 {
		hits = fmt.Sprintf("%.0f%%", 100*float64(sum.Hits)/float64(sum.Requests))
	}
	var used, size int64
	for _, disk := range report.Disks {
		used, size = used+disk.Used, size+disk.Size
	}
	if size > 0 {
		stored = byteSize(used) + " / " + byteSize(size)
	}
	return rate, hits, stored
}
