<?xml version="1.0" encoding="UTF-8"?>
<Server>
  <Host>
    <Name>busan-2</Name>
    <!-- 사무실 한 대만 예외 -->
    <ServiceAccess Default="Allow">
      <Allow>203.0.113.7</Allow>
      <Deny>203.0.113.0/24</Deny>
    </ServiceAccess>
  </Host>
  <Cache>
    <Listen>127.0.0.2</Listen>
  </Cache>
  <VHostDefault>
    <Options>
      <ErrorPage ResCode="503">/usr/local/ston/sorry.html</ErrorPage>
    </Options>
    <OriginOptions>
      <BusySessionCount>0</BusySessionCount>
    </OriginOptions>
  </VHostDefault>
</Server>
